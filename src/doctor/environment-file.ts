/** Reads a file as systemd's `EnvironmentFile=` does, which is not as a shell would. */
import { isUtf8 } from "node:buffer";

export interface Environment {
  readonly variables: ReadonlyMap<string, string>;
  /** Where systemd's reading is not what was probably meant. Each says what to do. */
  readonly remarks: readonly { readonly line: number; readonly text: string }[];
}

export interface Dialect {
  /** Before systemd 254, a backslash at the end of a comment makes a comment of the next line. */
  readonly commentsContinue: boolean;
}

// These work on bytes, one to a character. A lone CR ends a line too.
const COMMENT = String.raw`[#;][^\r\n]*`;
const LONG_COMMENT = String.raw`[#;](?:\\[^]|[^\r\n])*`;
const QUOTED = String.raw`[ \t]*(?:'(?<single>[^']*)'?|"(?<double>(?:\\[^]?|[^"\\])*)"?)`;
/** Once a value has left its quotes, further quotes and `#` are ordinary characters. */
const BARE = String.raw`(?:\\[^]?|[^\\\r\n])*`;
const ASSIGNMENT = String.raw`(?<key>[^ \t\r\n][^=\r\n]*)(?:=(?<quoted>(?:${QUOTED})*)[ \t]*(?<bare>${BARE}))?`;

const NAME = /^[A-Za-z_]\w*$/;
const IGNORED = "so systemd ignores the whole file. Save it as UTF-8.";

interface Statement {
  readonly line: number;
  readonly whole: string;
  /** Undefined for a comment. */
  readonly key: string | undefined;
  readonly quoted: string;
  /** Undefined without `=`. */
  readonly bare: string | undefined;
}

function* statementsOf(bytes: string, { commentsContinue }: Dialect): Generator<Statement> {
  const pattern = RegExp(`${commentsContinue ? LONG_COMMENT : COMMENT}|${ASSIGNMENT}`, "g");
  let [line, counted] = [1, 0];
  for (const { 0: whole, index, groups = {} } of bytes.matchAll(pattern)) {
    line += bytes.slice(counted, index).split(/\r\n?|\n/).length - 1;
    counted = index;
    const { key, quoted = "", bare } = groups;
    yield { line, whole, key: key?.replace(/(?<![ \t])[ \t]+$/, ""), quoted, bare };
  }
}

function valueOf(quoted: string, bare: string): string {
  const pieces = [...quoted.matchAll(RegExp(QUOTED, "g"))].map(
    ({ groups: { single, double = "" } = {} }) =>
      single ?? double.replace(/\\(?:(["\\`$])|\n|$)/g, "$1"),
  );
  return pieces.join("") + bare.replace(/\\(?:[\r\n]|$|([^]))|(?<![ \t])[ \t]+$/g, "$1");
}

/** Systemd also refuses Unicode's noncharacters. */
function decode(bytes: string): string | undefined {
  const buffer = Buffer.from(bytes, "latin1");
  const text = buffer.toString();
  return isUtf8(buffer) && !/\p{Noncharacter_Code_Point}/u.test(text) ? text : undefined;
}

function whyIgnored(name: string): string {
  if (name.startsWith("\uFEFF")) {
    return "A byte order mark stands before the name. Save the file as UTF-8 without one.";
  }
  if (/^export[ \t]/.test(name)) return 'Systemd is no shell. Remove "export".';
  if (/[^\S \t]/.test(name)) return "It has a no-break space, or the like. Type it again.";
  return "It is not NAME=VALUE. To go on with the line above, end that one with a backslash.";
}

/** What a shell, or the eye, would take otherwise. */
function doubtAbout({ whole, quoted, bare = "" }: Statement, value: string): string | undefined {
  const isOpen = (quote: string): boolean =>
    quote.replace(/^[ \t]*(?:'[^']*'|"(?:\\[^]|[^"\\])*")/, "") !== "";
  if (quoted.match(RegExp(QUOTED, "g"))?.some(isOpen)) {
    return "has a quote that is never closed, so the rest of the file is part of it. Close it.";
  }
  if (/(^|[ \t])#/.test(bare)) {
    return "takes in the comment behind it. Put the comment on a line of its own.";
  }
  if (whole.includes("\\\r")) {
    return "is continued by a backslash before a Windows line end, which does not join the lines. Save the file with Unix line ends.";
  }
  if (/[\u2018-\u201F]/.test(value))
    return "has curly quotes, which quote nothing. Use straight ones.";
  if (/[\u2010-\u2015\u2212]/.test(value)) return "has a typographic dash. Use the plain -.";
  if (/[^\S \t\r\n]|\p{Cf}/u.test(value)) {
    return "has a no-break space or an invisible character, which is part of a word. Type it again.";
  }
  if (/\$[{(A-Za-z_]/.test(value))
    return "has a $, which systemd does not expand. Write the value out.";
  return undefined;
}

export function parseEnvironment(file: Buffer, dialect: Dialect): Environment {
  const variables = new Map<string, string>();
  const remarks: { line: number; text: string }[] = [];
  const refuse = (line: number, why: string): Environment => ({
    variables: new Map(),
    remarks: [{ line, text: `${why}, ${IGNORED}` }],
  });
  if (file.includes(0)) return refuse(1, "It has NUL bytes, as UTF-16 does");
  for (const statement of statementsOf(file.toString("latin1"), dialect)) {
    const { line, whole, key, quoted, bare } = statement;
    const remark = (text: string): void => void remarks.push({ line, text });
    if (key === undefined) {
      if (!/[\r\n][ \t]*\w+[ \t]*=/.test(whole)) continue;
      remark("This comment ends in a backslash, so it takes in the setting below. Remove that.");
      continue;
    }
    const [name, value] = [decode(key), decode(valueOf(quoted, bare ?? ""))];
    if (bare !== undefined && (name === undefined || value === undefined)) {
      return refuse(line, "This line is not UTF-8");
    }
    if (bare !== undefined && value !== undefined && NAME.test(key)) {
      variables.set(key, value);
      const doubt = doubtAbout(statement, value);
      if (doubt !== undefined) remark(`The value of ${key} ${doubt}`);
    } else if (!/^\s*([#;]|$)/.test(name ?? key)) {
      remark(`This line has no effect. ${whyIgnored(name ?? key)}`);
    }
  }
  return { variables, remarks };
}

/** The words that `$NAME` stands for in `ExecStart=`. A backslash escapes in either kind of quotes. */
export function splitWords(value: string): string[] {
  const piece = String.raw`\\(?<escaped>[^]?)|(?<quote>["'])(?<inner>(?:\\[^]?|(?!\k<quote>)[^\\])*)\k<quote>?`;
  const unquote = (word: string): string =>
    word.replace(
      RegExp(piece, "g"),
      (_, escaped?: string, _quote?: string, inner: string = "") =>
        escaped ?? inner.replace(/\\([^]?)/g, "$1"),
    );
  return (value.match(RegExp(String.raw`(?:${piece}|[^ \t\r\n])+`, "g")) ?? []).map(unquote);
}
