export const byId = (id) => document.getElementById(id);

/** The only way the page makes elements. Strings go in as text, so no name is ever markup. */
export function element(tag, children = [], attributes = {}) {
  const made = document.createElement(tag);
  made.append(...[children].flat().filter(Boolean));
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

export function fill(id, children) {
  byId(id).replaceChildren(...children.filter(Boolean));
}
