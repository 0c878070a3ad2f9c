/** The one way to make markup: whatever is put into a template stays text, unless it is `Html`. */
import { escapeControls } from "../../log/format.js";

/** `false` draws nothing, for `condition && html`. */
export type Content = Html | string | number | false | readonly Content[];

class Html {
  constructor(readonly markup: string) {}
}
export type { Html };

function markupOf(content: Content): string {
  if (content === false) return "";
  if (content instanceof Html) return content.markup;
  if (typeof content === "object") return content.map(markupOf).join("");
  return escapeControls(String(content)).replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`);
}

/** Safe between tags and inside quoted attributes. The template's indentation is dropped. */
export function html(template: TemplateStringsArray, ...contents: Content[]): Html {
  const pieces = template.map(
    (piece, index) => piece.replace(/\n +/g, "\n") + markupOf(contents[index] ?? false),
  );
  return new Html(pieces.join(""));
}

/** For the page's own style and script, which must arrive byte for byte to match their hashes. */
export function ownCode(tag: "style" | "script", code: string): Html {
  return new Html(`<${tag}>${code}</${tag}>`);
}
