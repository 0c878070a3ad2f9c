/** From the bytes of an XML file to its text, by its byte-order mark or its declaration. */
import { TextDecoder } from "node:util";

const DECLARATION_BYTES_MAX = 256;

/** A mistake in the alerts file. */
export class FileError extends Error {
  constructor(line: number, problem: string) {
    super(`line ${line}: ${problem}`);
  }
}

export function lineAt(text: string, index: number): number {
  return text.slice(0, index).split("\n").length;
}

function encodingOf(bytes: Buffer): string {
  const start = bytes.toString("hex", 0, 4);
  if (/^(fffe0000|0000feff|..000000|000000..)/.test(start)) return "UTF-32";
  if (/^(fffe|..00)/.test(start)) return "UTF-16LE";
  if (/^(feff|00)/.test(start)) return "UTF-16BE";
  const head = bytes.toString("latin1", 0, DECLARATION_BYTES_MAX);
  const declared = /^\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.:-]+)/.exec(head)?.[1];
  // A declaration that reads as single bytes is left over from before a conversion.
  return declared === undefined || /^utf-?(16|32)/i.test(declared) ? "UTF-8" : declared;
}

function decodeAs(encoding: string, bytes: Buffer, fatal: boolean): string {
  const decoder = new TextDecoder(encoding, { fatal });
  // Unless it streams, Node 20 reads windows-1252 as if it were ISO 8859-1.
  return (decoder.decode(bytes, { stream: true }) + decoder.decode()).replace(/\r\n?/g, "\n");
}

export function decodeXml(bytes: Buffer): string {
  const encoding = encodingOf(bytes);
  try {
    return decodeAs(encoding, bytes, true);
  } catch (error) {
    if (error instanceof RangeError) {
      throw new FileError(1, `the encoding ${encoding} is not supported. Save the file as UTF-8.`);
    }
    const text = decodeAs(encoding, bytes, false);
    const problem = `this is not ${encoding}. Save the file as UTF-8, or declare its encoding.`;
    throw new FileError(lineAt(text, text.indexOf("\ufffd")), problem);
  }
}
