/** A piece of HTML or SVG. A file gets it as text, and a page, which may not parse markup, as its own elements. */
export interface Element {
  tag: string;
  attributes: Record<string, string | number | undefined>;
  children: (Element | string)[];
}

export function element(tag: string, attributes: Element["attributes"], children: Element["children"] = []): Element {
  return { tag, attributes, children };
}

export function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function formatElement(node: Element | string): string {
  if (typeof node === "string") return escapeHtml(node);
  const attributes = Object.entries(node.attributes)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => ` ${name}="${escapeHtml(String(value))}"`);
  return `<${node.tag}${attributes.join("")}>${node.children.map(formatElement).join("")}</${node.tag}>`;
}
