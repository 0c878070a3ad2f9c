/** Sound files with a few keys and values changed, to compare the check with corosync. */
import fc from "fast-check";
import { KEY_PATHS } from "../../src/corosync-conf/text/schema.js";
import { PCS, SOUND } from "./samples.js";

const MULTICAST = SOUND.crmsh!.replace("udpu", "udp");
const BASES = [
  PCS,
  SOUND.crmsh!,
  SOUND.Proxmox!,
  SOUND.IPv6!,
  MULTICAST,
  MULTICAST.replace("mcastport", "bindnetaddr: 10.0.0.0\nmcastaddr: 239.255.1.1\nmcastport"),
  PCS.replaceAll("ring0", "ring3").replace("transport: knet", "interface {\nlinknumber: 3\n}"),
  PCS.replace("knet", "udpu").replace(/ *crypto.*\n/g, ""),
].map((text) => `${text}system {\n}\nuidgid {\n}\nresources {\n}\n`);

const words = (text: string) => text.split(/\s+/);
const NUMBERS = words(`0 1 2 3 7 8 13 14 29 30 49 50 100 101 125 126 255 256 3600 3601 65535 65536
  70000 2147483647 4294967295 4294967296 18446744073709551616 -1 -0 +2 02 0x2 1.5 10s 1,000`);
const ADDRESSES = words(`10.0.0.1 10.0.0.2 10.0.0.7 10.0.1.1 10.0.7 010.0.0.7 10.0.0.08 10.0.0.256
  10.0.0.7. 10.0.0.0/24 10.0.0.7:5405 fd00::1 fd00::7 fd00:::7 [fd00::7] ::ffff:10.0.0.7 fe80::7
  239.255.1.1 224.0.0.1 240.0.0.1 ff15::1 0.0.0.0 255.255.255.255 127.0.0.1 nowhere a..b`);
const SWITCHES = words("on off yes no On YES true 1 0 trace hires auto");
const LEVELS = words("debug info notice warning warn err error ERROR crit alert emerg panic none");
/** By the end of a key's name. */
const FITTING: [RegExp, string[]][] = [
  [/addr$/, ADDRESSES],
  [/transport$/, words("knet udp udpu sctp tcp iba KNET")],
  [/_mode$/, words("passive active rr pasive none Passive")],
  [/cipher$|hash$/, words("none aes128 aes192 aes256 3des md5 sha1 sha256 sha384 sha512 sha224")],
  [/_model$/, words("nss openssl opensl gcrypt none zlib lz4 lz4hc lzo2 lzma bzip2 zstd gzip")],
  [/ip_version$/, words("ipv4 ipv6 ipv4-6 ipv6-4 4 IPv4")],
  [/facility$/, words("daemon DAEMON kern user auth authpriv security mark ftp local0 local8")],
  [/(log|file)_(priority|level)$/, LEVELS],
  [/(file|dir)$/, words("/etc/corosync/authkey /var/log/a.log /var/log /var/log/ /no/such on")],
  [/key$|subsys$/, ["QUORUM", "a.b", ...[63, 64, 126, 127].map((size) => "k".repeat(size))]],
  [/[ug]id$/, words("0 root 903 nobody-here")],
  [/ipc_type$/, words("native shm socket unix")],
  [/to_(std|sys|log)|debug|stamp|line|_name$|box|auth|bit|ips|cast$|_rr|group|back$/, SWITCHES],
];
const ANY = [...NUMBERS, ...ADDRESSES, ...FITTING.flatMap(([, values]) => values), "", "a b"];
const MANGLES: ((text: string) => string)[] = [
  (text) => text.toUpperCase(),
  (text) => text.slice(0, -1),
  (text) => `"${text}"`,
  (text) => `\u201c${text}\u201d`,
  (text) => `${text} # why`,
  (text) => `${text};`,
  (text) => `\u00a0${text}`,
  (text) => `${text}\u200b`,
];
/** With some that the check's own table does not have. */
const KEYS = [
  ...KEY_PATHS,
  ...words(`nodelist.node.ring8_addr totem.interface.colour totem.vsftype logging.logger_subsys.x
    quorum.device.model quorum.device.net.host logging.logger_subsys.fileline uidgid.user`),
];

function pick<T>(choices: readonly T[], number: number): T {
  return choices[number % choices.length]!;
}

function valueFor(key: string, number: number): string {
  const fitting = FITTING.find(([pattern]) => pattern.test(key))?.[1] ?? NUMBERS;
  return pick(number % 5 === 0 ? ANY : fitting, Math.floor(number / 5));
}

/** Into one of the blocks that should hold it, which is made if there is none. */
function insert(lines: string[], path: string, value: string, number: number): void {
  const names = path.split(".");
  let added = [`${names.pop()}: ${value}`];
  for (const block of names.toReversed()) {
    const starts = [...lines.keys()].filter((index) => lines[index]!.trim() === `${block} {`);
    if (starts.length > 0) {
      const start = pick(starts, number);
      const end = lines.findIndex((line, index) => index > start && /[{}]/.test(line));
      return void lines.splice(end, 0, ...added);
    }
    const label = { logger_subsys: ["subsys: CPG"], logging_daemon: ["name: corosync"] }[block];
    added = [`${block} {`, ...(label ?? []), ...added, "}"];
  }
  lines.push(...added);
}

function mutate(lines: string[], [kind, place, choice]: [number, number, number]): void {
  const at = pick(
    [...lines.keys()].filter((index) => /^\s*\w+:/.test(lines[index]!)),
    place,
  );
  const [, name = "", value = ""] = /(\w+):\s*(.*)/.exec(lines[at]!)!;
  const anywhere = place % lines.length;
  const changes = [
    ...Array<() => void>(5).fill(() => {
      const path = pick(KEYS, place);
      insert(lines, path, valueFor(path, choice), kind >> 4);
    }),
    ...Array<() => void>(3).fill(() => (lines[at] = `${name}: ${valueFor(name, choice)}`)),
    () => (lines[at] = `${name}: ${pick(MANGLES, choice)(value)}`),
    () => (lines[at] = `${pick(MANGLES, choice)(name)}: ${value}`),
    () => lines.splice(at, 1),
    () => lines.splice(choice % lines.length, 0, ...lines.splice(at, 1)),
    () => (lines[anywhere] = pick(MANGLES, choice)(lines[anywhere]!)),
  ];
  pick(changes, kind)();
}

export function mutatedFiles(seed: number, count: number): string[] {
  const number = fc.noBias(fc.nat(2 ** 30));
  const changes = fc.array(fc.tuple(number, number, number), { minLength: 1, maxLength: 3 });
  return fc.sample(fc.tuple(number, changes), { seed, numRuns: count }).map(([base, steps]) => {
    const lines = pick(BASES, base).split("\n");
    for (const step of steps) mutate(lines, step);
    return `${lines.join("\n")}\n`;
  });
}
