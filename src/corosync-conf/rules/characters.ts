import { lookalikeIn } from "../../pure/lookalikes.js";

/** Names a character in the text that is not what it looks like, and the fix. `subject` starts the sentence. */
export function oddCharacterIn(subject: string, text: string): string | undefined {
  // Decoding leaves this in place of each byte that it cannot read.
  if (text.includes("\ufffd")) {
    return `${subject} has bytes that are not UTF-8, as in a file saved as Latin-1 or Windows-1252. Retype it in ASCII, or save the file as UTF-8.`;
  }
  const found = lookalikeIn(text);
  return (
    found &&
    `${subject} has ${found}, which corosync neither skips nor converts. Retype it by hand.`
  );
}
