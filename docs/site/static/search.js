// A name of the library finds its own entry first, as fc.cycles, foodchain.cycles, cycles or fc.cycles(diagram).

// Only the page of results loads Sphinx's search.
if (typeof Search !== "undefined") {
  const PACKAGE = /^(fc|foodchain)\./i;
  const NAME_OR_CALL = /^([\w.]+)(\(.*)?$/;
  const ABOVE_ANY_TEXT = 1000; // Sphinx's own scores go up to about 100

  function bonus(title, wanted) {
    if (!PACKAGE.test(title)) return 0;
    const name = title.replace(PACKAGE, "");
    const endsSo = name.endsWith(`.${wanted}`);
    const isInModule = /^[a-z]/.test(name);
    // From the best match for "diagram": fc.diagram, fc.plot.diagram, fc.Diagram, and a member such as Proof.diagram.
    const matches = [name === wanted, endsSo && isInModule, name.toLowerCase() === wanted.toLowerCase(), endsSo];
    const rank = matches.indexOf(true);
    return rank < 0 ? 0 : ABOVE_ANY_TEXT * (matches.length - rank);
  }

  const searchFor = Search.query;
  Search.query = (query) => {
    const wanted = query.trim().match(NAME_OR_CALL)?.[1].replace(PACKAGE, "") || query;
    Scorer.score = ([, title, , , score]) => score + bonus(title, wanted);
    searchFor(wanted);
  };
}
