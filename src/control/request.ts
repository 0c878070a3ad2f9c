/** The one line that a client sends to the local socket. */

export interface Request {
  /** As it was typed; empty when the line has no command. */
  readonly command: string;
  readonly verbose: boolean;
  /** Absent when every cluster is meant. */
  readonly cluster: string | undefined;
}

/**
 * Splits at white space outside double quotes. A backslash protects the next character;
 * inside quotes it protects only a quote or a backslash. A CR ends the line,
 * and a NUL cuts its word short.
 */
export function splitWords(line: string): string[] {
  const words: string[] = [];
  const [text = ""] = line.split("\r", 1);
  let word: string | undefined;
  let quoted = false;
  for (let at = 0; at < text.length; at++) {
    const character = text.charAt(at);
    const next = text.charAt(at + 1);
    if (character === "\\" && (!quoted || next === "" || next === '"' || next === "\\")) {
      word = (word ?? "") + next;
      at++;
    } else if (character === '"') {
      word ??= "";
      quoted = !quoted;
    } else if (quoted || !" \t\v\f".includes(character)) {
      word = (word ?? "") + character;
    } else if (word !== undefined) {
      words.push(word);
      word = undefined;
    }
  }
  if (word !== undefined) words.push(word);
  return words.map((whole) => whole.replace(/\0.*/s, ""));
}

export function quoteWord(word: string): string {
  return `"${word.replace(/["\\]/g, "\\$&")}"`;
}

/** As in stock, the first unknown argument ends the known ones and is no error. */
export function parseRequest(line: string): Request {
  const [command = "", ...words] = splitWords(line);
  let verbose = false;
  let cluster: string | undefined;
  for (let at = 0; at < words.length; at++) {
    const word = words[at]?.toLowerCase();
    if (word === "verbose") verbose = true;
    else if (word === "cluster") cluster = words[++at] || undefined;
    else break;
  }
  return { command, verbose, cluster };
}
