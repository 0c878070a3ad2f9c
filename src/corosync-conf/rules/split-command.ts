export interface SplitCommand {
  readonly argv: string[];
  /** Where the line probably does not mean what its writer thought, each with the fix. */
  readonly doubts: string[];
}

const BLANKS = " \t\v\f";
const SHELL_SIGNS = "|&;<>`$";

/**
 * Splits a command into words at blanks. Double quotes group; a backslash escapes any character
 * outside them, and only `"` and `\` inside. Nothing else is special. As in stock, a line break
 * or an empty word ends the command, and an open quote or a last backslash is forgiven.
 */
export function splitCommand(command: string): SplitCommand {
  const line = command.split(/[\r\n\0]/, 1)[0] ?? "";
  const argv: string[] = [];
  const doubts = new Set<string>();
  let word: string | undefined;
  let quoted = false;
  for (let at = 0; at < line.length; at++) {
    const char = line.charAt(at);
    if (char === "\\") {
      const next = line.charAt(++at);
      if (next === "") break;
      word = (word ?? "") + (quoted && next !== '"' && next !== "\\" ? char + next : next);
    } else if (char === '"') {
      quoted = !quoted;
      word ??= "";
    } else if (!quoted && BLANKS.includes(char)) {
      if (word !== undefined) argv.push(word);
      word = undefined;
    } else {
      const doubt = quoted ? undefined : doubtAbout(char, word === undefined);
      if (doubt !== undefined) doubts.add(doubt);
      word = (word ?? "") + char;
    }
  }
  if (word !== undefined) argv.push(word);
  if (quoted) doubts.add("A double quote is never closed, so it takes the whole rest. Close it.");
  if (argv.includes("")) {
    argv.length = argv.indexOf("");
    doubts.add('An empty argument ("") is dropped, with all that follow it. Use a script instead.');
  }
  return { argv, doubts: [...doubts] };
}

function doubtAbout(char: string, startsWord: boolean): string | undefined {
  if (SHELL_SIGNS.includes(char)) {
    return (
      "No shell runs the command, so pipes, redirections and variables reach the program as " +
      'plain text. Use /bin/sh -c "...", or put the text in double quotes if that is meant.'
    );
  }
  if (char === "'") return "Single quotes do not quote here. Use double quotes.";
  if (char === "#" && startsWord) {
    return "A comment after a command becomes its arguments. Move it to a line of its own.";
  }
  return undefined;
}
