// Fits tables, equations and pictures to the screen, by measuring them. book.css has the looks that this chooses.
// A table of prose that is too wide or too cramped becomes a card for each row. Anything else scrolls, and says so.

const SENTENCE = 40; // letters; a cell with fewer is a name or a number
const NARROWEST_SENTENCE = 11; // ems; a column of sentences is hard to read if it is narrower

const overflows = (box) => box.scrollWidth > box.clientWidth + 1;

// Call `fit` now, and when the box changes its width, as when the phone is turned or a fold is opened.
function keepFitted(box, fit) {
  let width;
  const refit = () => {
    if (width === box.clientWidth) return;
    width = box.clientWidth;
    fit();
  };
  refit();
  new ResizeObserver(() => requestAnimationFrame(refit)).observe(box);
}

// Put a cue above the box while it is wider than the page, and fade the edges beyond which there is more.
function letScroll(box, advice = "") {
  const cue = document.createElement("span");
  cue.className = "book-cue";
  cue.textContent = `Scroll sideways for the rest${advice} →`;
  box.before(cue);
  box.classList.add("book-box");
  const markEdges = () => {
    box.classList.toggle("more-left", box.scrollLeft > 1);
    box.classList.toggle("more-right", box.scrollLeft + box.clientWidth < box.scrollWidth - 1);
  };
  const update = () => {
    cue.hidden = !overflows(box);
    markEdges();
  };
  box.addEventListener("scroll", markEdges);
  keepFitted(box, update);
  return update;
}

function holdsSentence(cell) {
  const text = cell.textContent.trim();
  return text.length >= SENTENCE && /\p{Letter}{3}/u.test(text);
}

// Words in the first column only name the rows of a table of numbers, which are best compared as columns.
function isProse(cells) {
  const hasWords = (cell) => cell.cellIndex > 0 && /\p{Letter}{2,}\s+\p{Letter}{2,}/u.test(cell.textContent);
  return cells.some((cell) => holdsSentence(cell) || hasWords(cell));
}

function isCramped(cell) {
  const em = parseFloat(getComputedStyle(cell).fontSize);
  return cell.clientWidth < NARROWEST_SENTENCE * em;
}

// A card shows each cell beside the heading of its column, and leaves out those that are empty.
function labelCells(table, cells) {
  const headings = [...table.querySelectorAll("thead th")];
  for (const cell of cells) {
    const label = document.createElement("span");
    label.className = "book-label";
    label.append(...(headings[cell.cellIndex]?.cloneNode(true).childNodes ?? []));
    const content = document.createElement("div");
    content.append(...cell.childNodes);
    cell.classList.toggle("book-empty", content.textContent.trim() === "");
    cell.append(label, content);
  }
}

function fitTable(table) {
  const box = document.createElement("div");
  table.before(box);
  box.append(table);
  const cells = [...table.querySelectorAll("tbody td")];
  if (isProse(cells)) {
    const sentences = cells.filter(holdsSentence);
    labelCells(table, cells);
    keepFitted(box, () => {
      table.classList.remove("book-cards");
      table.classList.toggle("book-cards", overflows(box) || sentences.some(isCramped));
    });
  }
  letScroll(box);
}

function fitPicture(box) {
  const update = letScroll(box, ", or tap to see it whole");
  box.addEventListener("click", () => {
    box.classList.toggle("book-whole", overflows(box));
    update();
  });
}

// Mathematics in a sentence cannot break. If it is longer than a line, it gets a line of its own.
function fitInlineMath(math) {
  const line = math.closest("p, li, dd, td, summary, figcaption, article");
  const update = letScroll(math);
  keepFitted(line, () => {
    const formula = math.querySelector("mjx-math");
    math.classList.toggle("book-own-line", formula?.getBoundingClientRect().width > line.clientWidth);
    update();
  });
}

document.querySelectorAll("article .book-picture").forEach(fitPicture);
window.addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  document.querySelectorAll("article table").forEach(fitTable);
  document.querySelectorAll("article div.math").forEach((math) => letScroll(math));
  document.querySelectorAll("article span.math").forEach(fitInlineMath);
  // The page has changed its length since the browser went to the anchor.
  if (performance.getEntriesByType("navigation")[0]?.type === "navigate") {
    document.querySelector(":target")?.scrollIntoView({ behavior: "instant" });
  }
  document.body.classList.add("book-fitted");
});
