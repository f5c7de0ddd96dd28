// The search page lists the sections that hold every word. A section opens with the words marked.

const QUOTED = 120; // characters on each side of the first match
const HEADING = 10; // a match in a heading, or in a bold term, counts as much as so many in the text
const PHRASE = 1000; // sections with the words in a row come before all others

/** For the words in a row, then for each word. They match only where a word begins. */
function patternsOf(query) {
  const words = query.match(/[\p{L}\p{N}]+/gu) ?? [];
  const stems = words.map((word) => word.replace(/(?<=...)s$/, "s?"));
  const sources = words.length ? [stems.join("[^\\p{L}\\p{N}]+"), ...stems] : [];
  return sources.map((source) => new RegExp(`(?<![\\p{L}\\p{N}])${source}`, "giu"));
}

function score({ heading, bold, text }, [phrase, ...words]) {
  const matches = (where, pattern) => where.match(pattern)?.length ?? 0;
  const terms = [heading, ...bold].join(" | ");
  const count = (pattern) => HEADING * matches(terms, pattern) + matches(text, pattern);
  return PHRASE * count(phrase) + Math.min(...words.map(count));
}

/** Marks the words in a row, or else each word, inside `root`. Returns the first mark. */
function mark(root, [phrase, ...words]) {
  const texts = [];
  const walker = document.createTreeWalker(root, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) texts.push(walker.currentNode);
  const find = (pattern) =>
    texts.flatMap((node) =>
      [...node.data.matchAll(pattern)].map((match) => {
        const range = new Range();
        range.setStart(node, match.index);
        range.setEnd(node, match.index + match[0].length);
        return range;
      }),
    );
  const ranges = find(phrase).length ? find(phrase) : words.flatMap(find);
  CSS.highlights?.set("cvar-found", new Highlight(...ranges));
  return ranges[0];
}

async function search(results, query, patterns) {
  const add = (parent, tag, properties) =>
    parent.appendChild(Object.assign(document.createElement(tag), properties));
  const sections = await (await fetch("sections.json")).json();
  for (const section of sections) section.score = score(section, patterns);
  const found = sections.filter(({ score }) => score).sort((a, b) => b.score - a.score);
  const summary = `Sections that hold "${query}": ${found.length || "none"}.`;
  add(results, "p", { className: "search-summary", textContent: summary });
  const list = add(results, "ul", { className: "search" });
  for (const { page, id, chapter, heading, text } of found) {
    const item = add(list, "li");
    const href = `${page}?${new URLSearchParams({ find: query })}#${id}`;
    add(item, "a", { href, textContent: [...new Set([chapter, heading])].join(" › ") });
    const first = patterns.map((pattern) => text.search(pattern)).find((at) => at >= 0) ?? 0;
    const quote = text.slice(text.lastIndexOf(" ", first - QUOTED) + 1, first + QUOTED);
    add(item, "p", { className: "context", textContent: `…${quote}…` });
  }
  mark(list, patterns);
}

const parameters = new URLSearchParams(location.search);
const query = parameters.get("q") ?? parameters.get("find") ?? "";
const patterns = patternsOf(query);
const results = document.querySelector("#search-results");
const section = document.getElementById(decodeURIComponent(location.hash.slice(1)));
if (patterns.length && results) {
  document.querySelector(".bd-search-container input").value = query;
  search(results, query, patterns);
} else if (patterns.length && section) {
  addEventListener("load", async () => {
    await window.MathJax?.startup?.promise; // it replaces pieces of the text, and moves the rest
    const first = mark(section, patterns)?.startContainer.parentElement;
    first?.closest("details")?.setAttribute("open", "");
    const below = first?.getBoundingClientRect().bottom - section.getBoundingClientRect().top;
    const far = below > 0.8 * innerHeight;
    (far ? first : section).scrollIntoView({ block: far ? "center" : "start", behavior: "instant" });
  });
}
