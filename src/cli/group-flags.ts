/** The flags that make an arbitrator a member of a group. Every start loads this, so it is light. */
import { isIP, isIPv6 } from "node:net";
import { resolve } from "node:path";
import { formatAddress } from "../observe/http/address.js";
import { integer, parseValue, SettingError, TEXT, type ValueKind } from "../pure/setting-table.js";
import type { EtcdSettings, GroupSettings, QnetdSettings } from "../qnetd/settings.js";

const URLS_MAX = 9;
const ETCD_PORT = 2379;
const DEFAULT_PREFIX = "/castvote/";
const PORT = integer(1, 65_535);

export const GROUP_HELP = `
  --etcd URL,URL,...      be a member of a group of arbitrators, on this etcd
  --advertise HOST[:PORT] where the other members reach this one (default port: that of -p)
  --etcd-prefix PREFIX    where the group keeps its keys (default ${DEFAULT_PREFIX})
  --etcd-ca FILE          the CA of etcd's certificates
  --etcd-cert FILE        a certificate to show to etcd, with --etcd-key FILE
  --etcd-user NAME        log in to etcd, with --etcd-password-file FILE`;

const NAMES = [
  ...["--advertise", "--etcd-prefix", "--etcd-ca", "--etcd-cert", "--etcd-key"],
  ...["--etcd-user", "--etcd-password-file"],
] as const;
type Name = (typeof NAMES)[number];

const NO_PASSWORD_HERE =
  "every user of this machine can read a command line. Use --etcd-user NAME and --etcd-password-file FILE";

const PREFIX: ValueKind<string> = {
  expected: "up to 200 printable ASCII characters without spaces, such as /castvote/",
  parse: (text) => (/^[!-~]{1,200}$/.test(text) ? text.replace(/\/?$/, "/") : undefined),
};

/** One spelling for each host, so that two members with one address are seen to be so. */
function parseHost(text: string): string | undefined {
  if (isIPv6(text)) return text.includes("%") ? undefined : hostnameOf(`[${text}]`)?.slice(1, -1);
  if (!/^(?=.{1,253}$)\w[\w-]*(\.\w[\w-]*)*\.?$/.test(text)) return undefined;
  // A URL takes 10.1 and 010.0.0.1 for addresses, and hardly for the ones that were meant.
  return hostnameOf(text) === text.toLowerCase() ? text.toLowerCase() : undefined;
}

function hostnameOf(host: string): string | undefined {
  return URL.canParse(`http://${host}`) ? new URL(`http://${host}`).hostname : undefined;
}

/** Gives what is wrong, if anything is. */
function parseAddress(text: string, defaultPort: number): GroupSettings["advertise"] | string {
  const [, bracketed, plain, digits] = /^(?:\[(.*:.*)\]|([^:]*))(?::([^:]*))?$/s.exec(text) ?? [];
  if (isIPv6(text)) return "an IPv6 address must be in brackets, as in [2001:db8::1]";
  const host = parseHost(bracketed ?? plain ?? "");
  if (host === undefined) return "its host must be a name, an IPv4 address or [an IPv6 address]";
  const port = digits === undefined ? defaultPort : PORT.parse(digits);
  return port === undefined ? `its port must be ${PORT.expected}` : { host, port };
}

function parseUrl(text: string): string {
  const refuse = (cause: string): never => {
    // What follows a question mark may be a secret.
    throw new SettingError(
      `Invalid URL '${text.replace(/([?#]).*/s, "$1...")}' in --etcd: ${cause}`,
    );
  };
  const [, scheme, authority = "", rest = ""] = /^(https?):\/\/([^/?#]*)(.*)$/is.exec(text) ?? [];
  if (scheme === undefined)
    return refuse(`it must start with http:// or https://, as in http://a:${ETCD_PORT}`);
  if (rest !== "" && rest !== "/")
    refuse("it must end after the port, with no path. Commas separate URLs");
  const address = parseAddress(authority, ETCD_PORT);
  if (typeof address === "string") return refuse(address);
  return `${scheme.toLowerCase()}://${formatAddress(address)}`;
}

function parseUrls(list: string): string[] {
  // First, since a password may hold commas and slashes.
  if (list.includes("@"))
    throw new SettingError(`A URL in --etcd must have no user or password: ${NO_PASSWORD_HERE}`);
  const words = list.split(",").map((word) => word.trim());
  const urls = words.filter((word) => word !== "").map(parseUrl);
  const twice = urls.find((url, index) => urls.indexOf(url) < index);
  if (urls.length === 0)
    throw new SettingError(`--etcd is empty: give etcd's URLs, such as http://a:${ETCD_PORT}`);
  if (urls.length > URLS_MAX)
    throw new SettingError(`--etcd has ${urls.length} URLs, and takes at most ${URLS_MAX}`);
  if (twice) throw new SettingError(`--etcd has ${twice} twice: list each member of etcd once`);
  if (new Set(urls.map((url) => url.startsWith("https"))).size > 1)
    throw new SettingError("--etcd mixes http:// and https://: use one of them for all its URLs");
  return urls;
}

function parseAdvertise(text: string, defaultPort: number): GroupSettings["advertise"] {
  const refuse = (cause: string): never => {
    throw new SettingError(`Invalid value '${text}' for option '--advertise': ${cause}`);
  };
  if (text.includes("://")) refuse("it must be HOST or HOST:PORT, and no URL");
  const address = parseAddress(text, defaultPort);
  if (typeof address === "string") return refuse(address);
  if (["0.0.0.0", "::", "::ffff:0:0"].includes(address.host))
    refuse(
      "that stands for every address. Give the one at which the other members reach this host",
    );
  return address;
}

function isLoopback(url: string): boolean {
  const { hostname } = new URL(url);
  return isIP(hostname) ? hostname.startsWith("127.") : ["localhost", "[::1]"].includes(hostname);
}

/** Collects the flags, and judges them together once all are known. */
export class GroupFlags {
  private readonly lists: string[] = [];
  private readonly values = new Map<Name, string>();

  readonly flags: Readonly<Record<string, (value: string) => void>> = {
    "--etcd <urls>": (list) => this.lists.push(list),
    // Known only so that the refusal does not repeat its value.
    "--etcd-password [password]": () => {
      throw new SettingError(`There is no --etcd-password: ${NO_PASSWORD_HERE}`);
    },
    ...Object.fromEntries(
      NAMES.map((name) => [`${name} <value>`, (text: string) => this.take(name, text)]),
    ),
  };

  /** Adds `group` and its warnings. Throws `SettingError`. */
  applyTo(settings: QnetdSettings): QnetdSettings {
    const { values } = this;
    if (this.lists.length === 0) {
      const [stray] = values.keys();
      if (stray === undefined) return settings;
      throw new SettingError(`${stray} is for a member of a group: add --etcd, or leave it out`);
    }
    const etcd = this.etcdSettings(settings.etcdCompaction);
    const advertised = values.get("--advertise");
    if (advertised === undefined) {
      throw new SettingError(
        "--etcd needs --advertise HOST[:PORT], the address at which the other members reach this one",
      );
    }
    if (settings.handover === "immediate") {
      throw new SettingError(
        "-S handover=immediate can't be used with --etcd: a new owner must wait for the votes that the last one gave. Leave it out",
      );
    }
    const warnings = [...settings.warnings];
    if (etcd.user !== undefined && etcd.urls.some((url) => /^http:/.test(url) && !isLoopback(url)))
      warnings.push(
        "The password for etcd crosses the network unencrypted: use https:// in --etcd",
      );
    const group = { etcd, advertise: parseAdvertise(advertised, settings.port) };
    return { ...settings, warnings, group };
  }

  private take(name: Name, text: string): void {
    // Etcdctl takes NAME:PASSWORD.
    if (name === "--etcd-user" && text.includes(":"))
      throw new SettingError(`--etcd-user takes only a name, without a colon: ${NO_PASSWORD_HERE}`);
    if (text.startsWith("--"))
      throw new SettingError(`${name} needs a value, and a flag follows it`);
    this.values.set(name, parseValue(name, TEXT, text));
  }

  private etcdSettings(compacts: boolean): EtcdSettings {
    const { values } = this;
    const urls = parseUrls(this.lists.join(","));
    for (const pair of [
      ["--etcd-cert", "--etcd-key"],
      ["--etcd-user", "--etcd-password-file"],
    ] as const) {
      const [given, missing] = values.has(pair[0]) ? pair : [pair[1], pair[0]];
      if (values.has(given) && !values.has(missing))
        throw new SettingError(`${given} needs ${missing} too`);
    }
    const forTls = (["--etcd-ca", "--etcd-cert"] as const).find((name) => values.has(name));
    if (forTls && urls[0]?.startsWith("http:"))
      throw new SettingError(`${forTls} is for TLS: use https:// in --etcd, or leave it out`);
    // The daemon leaves its working directory.
    const path = (name: Name): string | undefined =>
      values.get(name) && resolve(values.get(name) ?? "");
    return {
      urls,
      prefix: parseValue("--etcd-prefix", PREFIX, values.get("--etcd-prefix") ?? DEFAULT_PREFIX),
      caFile: path("--etcd-ca"),
      certFile: path("--etcd-cert"),
      keyFile: path("--etcd-key"),
      user: values.get("--etcd-user"),
      passwordFile: path("--etcd-password-file"),
      compacts,
    };
  }
}
