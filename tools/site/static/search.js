// Search results quote a page's text, in which formulas are still LaTeX. Make them readable.

/** Most LaTeX names of letters and signs are HTML entities too. A harder formula is left out. */
function plain(latex) {
  const entities = latex
    .replace(/^\s*\\[([]|\\[)\]]\s*$/g, "")
    .replace(/\\([a-zA-Z]+)/g, "&$1;");
  const text = new DOMParser().parseFromString(entities, "text/html").body.textContent;
  return /[&;\\{}^]/.test(text) ? "[formula]" : text;
}

if (typeof Search !== "undefined") {
  const { htmlToText } = Search;
  Search.htmlToText = (html, anchor) => {
    const page = new DOMParser().parseFromString(html, "text/html");
    const article = page.querySelector("article"); // without the menus around it
    page.querySelector("[role=main]").replaceChildren(article);
    for (const formula of page.querySelectorAll(".math")) {
      formula.textContent = plain(formula.textContent);
    }
    return htmlToText(page.documentElement.outerHTML, anchor);
  };
}
