/** Calls pcsd on another node, with the token that `pcs host auth` left here. */
import { readFile } from "node:fs/promises";
import { request } from "node:https";
import { systemErrorText } from "../../pure/errors.js";
import { isShaped, listOf, parseShaped } from "../../pure/shape.js";

/** Runs one of the few pcs commands that pcsd allows. */
export const RUN_PCS = "run_pcs";

const KNOWN_HOSTS_FILE = "/var/lib/pcsd/known-hosts";
const CONNECT_MS_MAX = 5000;
const CALL_MS_MAX = 120_000;
const REPLY_BYTES_MAX = 1024 * 1024;
const KNOWN_HOST = {
  token: "string",
  dest_list: listOf({ addr: "string", port: "number" }),
} as const;

interface KnownHost {
  readonly token: string;
  readonly dest_list: readonly { readonly addr: string; readonly port: number }[];
}

/** The text of each value has one character for each byte. */
export type Pcsd = (command: string, fields?: Readonly<Record<string, string>>) => Promise<Buffer>;

function formOf(fields: Readonly<Record<string, string>>): string {
  const escape = (character: string): string =>
    `%${character.charCodeAt(0).toString(16).padStart(2, "0")}`;
  return Object.entries(fields)
    .map(([name, value]) => `${name}=${value.replace(/\W/g, escape)}`)
    .join("&");
}

function call(
  { token, dest_list: [destination] }: KnownHost,
  command: string,
  form: string,
): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const fail = (why: string): void => reject(new Error(`its pcsd failed at ${command}: ${why}`));
    const outgoing = request({
      host: destination?.addr,
      port: destination?.port,
      path: command === RUN_PCS ? `/${command}` : `/remote/${command}`,
      method: "POST",
      headers: { cookie: `token=${token}`, "content-type": "application/x-www-form-urlencoded" },
      // Each pcsd signs its own certificate, and pcs does not check it either.
      rejectUnauthorized: false,
      agent: false,
      signal: AbortSignal.timeout(CALL_MS_MAX),
    });
    const unanswered = setTimeout(
      () => outgoing.destroy(new Error("it does not answer")),
      CONNECT_MS_MAX,
    );
    outgoing.on("socket", (socket) => socket.once("connect", () => clearTimeout(unanswered)));
    outgoing.on("close", () => clearTimeout(unanswered));
    outgoing.on("error", (error) => fail(`${systemErrorText(error)}. Check that pcsd runs there.`));
    outgoing.on("response", (response) => {
      let body = Buffer.alloc(0);
      response.on("error", (error) => fail(`${systemErrorText(error)}.`));
      response.on("data", (chunk: Buffer) => {
        body = Buffer.concat([body, chunk]);
        if (body.length > REPLY_BYTES_MAX) outgoing.destroy(new Error("its answer is too long"));
      });
      response.on("end", () => {
        if (response.statusCode === 200) resolve(body);
        else if (response.statusCode === 401)
          fail('it does not know this node. Run "pcs host auth".');
        else
          fail(
            `${body.toString().trim().replace(/\s+/g, " ").slice(0, 500)} (HTTP ${response.statusCode}).`,
          );
      });
    });
    outgoing.end(form);
  });
}

/** Undefined unless pcs knows a host of that name. */
export async function findPcsd(name: string): Promise<Pcsd | undefined> {
  const text = await readFile(KNOWN_HOSTS_FILE, "utf8").catch(() => "");
  const file = parseShaped(text, { known_hosts: {} }) as
    { known_hosts: Record<string, unknown> } | undefined;
  const host = file?.known_hosts[name];
  if (!isShaped(host, KNOWN_HOST) || (host as KnownHost).dest_list.length === 0) return undefined;
  return (command, fields = {}) => call(host as KnownHost, command, formOf(fields));
}
