/** From a file's bytes to the lines that corosync would read. */
import type { Finding } from "../rules/key-reader.js";

/** A finding at its place in a file. `key` is empty when it is about the text itself. */
export interface Located extends Finding {
  readonly line: number;
}

/** Corosync's buffer of 512 bytes also holds the line feed and a terminator. */
const LINE_BYTES_MAX = 510;
const UTF8_BOM = "\xef\xbb\xbf";

export function refusalAt(line: number, key: string, message: string): Located {
  return { severity: "error", line, key, message, stopsCorosync: "read" };
}

/** Only these two count as white space to corosync. The look-behind keeps the search linear. */
export function trim(text: string): string {
  return text.replace(/^[ \t]+|(?<![ \t])[ \t]+$/g, "");
}

function faultOfEncoding(raw: string): Located | undefined {
  if (/^(\xff\xfe|\xfe\xff|[^\0]\0[^\0]\0|\0[^\0]\0[^\0])/.test(raw)) {
    const message =
      "The file is saved as UTF-16 or UTF-32, which corosync cannot read. " +
      "Save it as UTF-8 without a byte-order mark.";
    return refusalAt(1, "", message);
  }
  if (raw.includes("\0")) {
    const message =
      "This line has a NUL byte, so the file is damaged or is not text. Restore it from another node.";
    return refusalAt(raw.slice(0, raw.indexOf("\0")).split("\n").length, "", message);
  }
  if (raw.includes("\r") && !raw.trimEnd().includes("\n") && raw.trimEnd().includes("\r")) {
    const message =
      "Lines end in a bare carriage return, so corosync sees one long line. Save the file with LF endings.";
    return refusalAt(1, "", message);
  }
  return undefined;
}

/** Trimmed lines, with comments left empty. With any finding, corosync would not read the file. */
export function readLines(bytes: Buffer): { lines: string[]; findings: Located[] } {
  // One character for each byte, since corosync's limit counts bytes.
  const raw = bytes.toString("latin1");
  const fault = faultOfEncoding(raw);
  if (fault) return { lines: [], findings: [fault] };
  const findings: Located[] = [];
  if (raw.startsWith(UTF8_BOM)) {
    const message =
      "The file starts with a byte-order mark (BOM), which corosync takes for part of the " +
      "first line. Save it as UTF-8 without one.";
    findings.push(refusalAt(1, "", message));
  }
  const lines = raw.split("\n").map((line, index) => {
    if (line.length > LINE_BYTES_MAX) {
      const message =
        `This line has ${line.length} bytes, and corosync reads at most ${LINE_BYTES_MAX}, ` +
        "even of a comment. Shorten it; a long command can go into a script.";
      findings.push(refusalAt(index + 1, "", message));
      return "";
    }
    const text = trim(Buffer.from(line.replace(/\r$/, ""), "latin1").toString());
    return text.startsWith("#") ? "" : text;
  });
  return { lines, findings };
}
