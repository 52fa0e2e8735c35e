// All that comes from the API goes into the page through these, as text and never as markup.

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flat().filter(child => child !== undefined && child !== false));
  return made;
}

export const withoutEmpty = query => new URLSearchParams(Object.entries(query).filter(([, value]) => value));
export const addressOf = (view, query = {}) => `#/${view}?${withoutEmpty(query)}`.replace(/\?$/, "");
export const link = (text, view, query) => element("a", { href: addressOf(view, query) }, text);
export const marked = (className, text) => element("span", { className }, text);
export const count = n => (n ?? 0).toLocaleString("en");
export const lines = (items = []) => items.map(item => element("div", {}, item));
export const time = text => text.slice(0, 19).replace("T", " ") + " UTC";

export function section(id, title, ...content) {
  return element("section", { id }, element("h2", {}, title), ...content);
}

const maxRows = 200;

// A heading that starts with # is that of a column of numbers.
export function table(headings, items, cellsOf, ifNone = "None.") {
  if (items.length === 0) return element("p", { className: "note" }, ifNone);
  const columns = headings.map(heading => ({ title: heading.replace(/^#/, ""), className: heading.startsWith("#") ? "number" : "" }));
  const cell = (content, i) => {
    const made = element("td", { className: columns[i].className }, element("div", {}, content));
    made.dataset.title = columns[i].title;
    return made;
  };
  return element("table", {},
    items.length > maxRows && element("caption", { className: "note" }, `The first ${maxRows} of ${count(items.length)}.`),
    element("thead", {}, element("tr", {}, columns.map(({ title, className }) => element("th", { className, scope: "col" }, title)))),
    element("tbody", {}, items.slice(0, maxRows).map(item => element("tr", {}, cellsOf(item).map(cell)))));
}

export function facts(pairs) {
  const known = Object.entries(pairs).filter(([, value]) => value && value.length !== 0);
  return element("dl", {}, known.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]));
}

// searchForm puts what is typed into the address, so that each result has a link.
export function searchForm(view, query, labels) {
  const fields = Object.entries(labels).map(([name, label]) =>
    element("label", {}, label, element("input", { id: name, name, value: query[name] ?? "", spellcheck: false, autocapitalize: "none" })));
  const form = element("form", { role: "search" }, fields, element("button", {}, "Find"));
  form.addEventListener("submit", event => {
    event.preventDefault();
    const address = addressOf(view, Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, value.trim()])));
    if (address === location.hash) dispatchEvent(new HashChangeEvent("hashchange"));
    location.hash = address;
  });
  return form;
}

// replace leaves alone the parts that are the same, with their selection, and keeps the keyboard's place.
export function replace(parent, children) {
  const focused = parent.contains(document.activeElement) && document.activeElement;
  children.forEach((child, i) => {
    const old = parent.children[i];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  [...parent.children].slice(children.length).forEach(old => old.remove());
  if (focused && !focused.isConnected) {
    const twin = [...parent.querySelectorAll("a, input, button")].find(candidate => candidate.isEqualNode(focused));
    (twin ?? parent).focus({ preventScroll: true });
  }
}
