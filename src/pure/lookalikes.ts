/** Characters that come with pasting from a web page or a word processor, and look like others. */

/** The first that matches gives the name. */
const LOOKALIKES: readonly (readonly [RegExp, string])[] = [
  [/[\u00a0\u2007\u202f]/, "a no-break space"],
  [/\ufeff/, "a byte-order mark"],
  [/\r/, "a stray carriage return"],
  [/[^\P{Cc}\t]/u, "a control character"],
  [/[^\S \t]|[\p{Cf}\p{Default_Ignorable_Code_Point}]/u, "an invisible character"],
  [/[\u2018-\u201f\u00ab\u00bb]/, "a curly quote"],
  [/[\u2010-\u2015\u2212]/, "a typographic dash"],
  [/[\uff01-\uff5e]/, "a full-width character"],
];

/** Such as "a no-break space (U+00A0)". */
export function lookalikeIn(line: string): string | undefined {
  for (const [pattern, name] of LOOKALIKES) {
    const code = pattern.exec(line)?.[0].codePointAt(0)?.toString(16).toUpperCase();
    if (code !== undefined) return `${name} (U+${code.padStart(4, "0")})`;
  }
  return undefined;
}
