import { type ComponentChild, h, type JSX } from "preact";
import type { ReportDocument } from "../../../common/report/document.ts";
import type { Element } from "../../../common/report/element.ts";
import { toBlockElement } from "../../../common/report/html.ts";
import { useWords } from "../words.ts";

function render(node: Element | string): ComponentChild {
  return typeof node === "string" ? node : h(node.tag, node.attributes, ...node.children.map(render));
}

/** A report as its file shows it. */
export function DocumentView({ title, blocks }: Pick<ReportDocument, "title" | "blocks">): JSX.Element {
  const { count } = useWords();
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: on a narrow screen it scrolls, which the keyboard must reach
    <section class="report stack card" aria-label={title} tabIndex={0}>
      {blocks.map((block) => render(toBlockElement(block, count)))}
    </section>
  );
}
