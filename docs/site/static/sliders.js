// Moves the sliders that frames.py writes.

for (const slider of document.querySelectorAll(".book-slider")) {
  const stops = JSON.parse(slider.dataset.stops);

  // All the words lie unseen under those that are shown. So there is room for the longest, and the page never jumps.
  for (const words of new Set(stops.map((stop) => stop.words))) {
    const room = document.createElement("span");
    room.textContent = words;
    slider.querySelector(".book-words").append(room);
  }

  slider.querySelector("input").addEventListener("input", (event) => {
    const stop = stops[event.target.value];
    slider.querySelector("source").srcset = stop.narrow;
    slider.querySelector("img").src = stop.wide;
    slider.querySelector("output").textContent = stop.value;
    slider.querySelector("p").textContent = stop.words;
  });
}
