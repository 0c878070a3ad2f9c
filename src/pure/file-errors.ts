/** The errors of the file system, each with the remedy that fits it. */
import { command } from "./words.js";

export type Access = "read" | "write";

/** A file or folder that exists. */
export interface Entry {
  readonly path: string;
  readonly kind: "folder" | "link" | "file";
  /** As chown takes it: user:group. */
  readonly owner: string;
  readonly mode: number;
}

/** What can be seen round a failed call. */
export interface FileFacts {
  readonly path: string;
  readonly access: Access;
  /** Who this program runs as. */
  readonly user: string;
  /** Where the way to `path` ends: the file itself, or the last thing before it that we may see. */
  readonly reached: Entry;
  /** Of the file system that holds `reached`. Unlike that, it outlasts any cleaning up. */
  readonly mountPoint: string;
  /** Whether the owner and mode of `reached` explain a refusal. */
  readonly isBarredByMode: boolean;
  /** A unit of systemd may see less of the file system than a shell does. */
  readonly isService: boolean;
}

export interface FileTrouble {
  /** Whole sentences. The first is what C programs print. */
  readonly cause: string;
  readonly remedy: string;
}

/** The folders that ProtectHome and PrivateTmp take from a unit. */
const HIDDEN_FROM_UNITS = /^\/(home|root|run\/user|tmp|var\/tmp)(\/|$)/;

type Advice = (facts: FileFacts) => readonly [detail: string, remedy: string];

function outOfSight({ path, isService }: FileFacts): string {
  return isService && HIDDEN_FROM_UNITS.test(path)
    ? " The unit may hide home and temporary folders from the service, so keep it under /etc."
    : "";
}

const missing: Advice = (facts) => {
  const { path, access, reached } = facts;
  if (reached.kind === "link") {
    const remedy = `See where it points with ${command("ls", "-l", reached.path)}.`;
    return [`${reached.path} is a link to nothing.`, remedy];
  }
  const [first = "", ...deeper] = path.slice(reached.path.length).split("/").filter(Boolean);
  const folder = `${reached.path.replace(/\/$/, "")}/${first}`;
  const mend = access === "read" ? "put the file there" : "make its folder";
  return [
    deeper.length > 0 ? `There is no folder ${folder}.` : "",
    `Check the path, or ${mend}.${outOfSight(facts)}`,
  ];
};

const refused: Advice = (facts) => {
  const { path, access, user, reached, isBarredByMode, isService } = facts;
  const what = reached.kind === "folder" ? `The folder ${reached.path}` : reached.path;
  const mode = reached.mode.toString(8).padStart(3, "0");
  const whose = `${what} belongs to ${reached.owner} with mode ${mode}, and this runs as ${user}.`;
  if (!isBarredByMode) {
    const look = command("lsattr", "-d", reached.path);
    return [
      `${whose} The mode is not the cause.`,
      `Look for an immutable flag with ${look}, and for a refusal by SELinux, AppArmor or a file server.`,
    ];
  }
  const isOnTheWay = reached.kind === "folder" && reached.path !== path;
  const verb = access === "write" ? "write to" : isOnTheWay ? "enter" : "read";
  const grant = `${user} ${verb} it, with chown or chmod.`;
  return [whose, `${isService ? "Let" : "Run this as root, or let"} ${grant}${outOfSight(facts)}`];
};

const readOnly: Advice = ({ mountPoint, isService }) => [
  "",
  (isService
    ? "If the unit makes it so, add the folder to its ReadWritePaths. Otherwise see"
    : "See") +
    ` how it is mounted with ${command("findmnt", "-T", mountPoint)}. ` +
    "After a disk error the kernel makes it read-only, and `dmesg` says so.",
];

const full: Advice = ({ mountPoint }) => [
  "",
  `Free some space there: ${command("df", "-h", mountPoint)} shows what is left, and ` +
    `${command("df", "-i", mountPoint)} whether it is out of inodes.`,
];

const always =
  (remedy: string): Advice =>
  () => ["", remedy];

const failing = always("The disk or file server is failing or gone. `dmesg` says which.");

/** Node has other words for some of these, and none for EDQUOT and ESTALE. */
const TABLE: Readonly<Record<string, readonly [text: string, advice: Advice]>> = {
  ENOENT: ["No such file or directory", missing],
  EACCES: ["Permission denied", refused],
  EPERM: ["Operation not permitted", refused],
  EROFS: ["Read-only file system", readOnly],
  ENOSPC: ["No space left on device", full],
  EDQUOT: [
    "Disk quota exceeded",
    ({ user }) => [
      "",
      `Remove files, or raise the quota: ${command("quota", "-u", user)} shows it.`,
    ],
  ],
  EFBIG: [
    "File too large",
    always("Raise the limit on file size: `ulimit -f`, or LimitFSIZE in a unit."),
  ],
  EISDIR: [
    "Is a directory",
    always("A file belongs there. Correct the path, or move the folder away."),
  ],
  ENOTDIR: [
    "Not a directory",
    ({ reached }) => [
      `${reached.path} is a file, where a folder belongs.`,
      "Correct the path, or move that file away.",
    ],
  ],
  EEXIST: [
    "File exists",
    always("Something else has that name. Move it away, or correct the path."),
  ],
  ELOOP: [
    "Too many levels of symbolic links",
    ({ path }) => [
      "A link leads back to itself, or stands where none is allowed.",
      `Find it with ${command("namei", path)}, and remove it.`,
    ],
  ],
  ENAMETOOLONG: [
    "File name too long",
    always("Keep each name within 255 bytes, and the whole path within 4095."),
  ],
  EMFILE: [
    "Too many open files",
    always("Raise this program's limit: `ulimit -n`, or LimitNOFILE in a unit."),
  ],
  ENFILE: [
    "Too many open files in system",
    always("Find the program that holds them, or raise the limit that `sysctl fs.file-max` shows."),
  ],
  ENOMEM: ["Cannot allocate memory", always("Free some memory: `free -h` shows what is left.")],
  EBUSY: [
    "Device or resource busy",
    ({ path }) => ["", `It may be a mount of its own: see ${command("findmnt", "-T", path)}.`],
  ],
  ENXIO: [
    "No such device or address",
    always("A socket or a device has that name. Correct the path."),
  ],
  EIO: ["Input/output error", failing],
  ESTALE: ["Stale file handle", failing],
  ENOTCONN: [
    "Transport endpoint is not connected",
    always(
      "The program behind that file system has ended. Start it again; for /etc/pve, that is pve-cluster.",
    ),
  ],
};

export function isFileErrorCode(code: string): boolean {
  return Object.hasOwn(TABLE, code);
}

/** Undefined for a code that is not in the table. */
export function fileTroubleOf(code: string, facts: FileFacts): FileTrouble | undefined {
  const [text, advice] = (isFileErrorCode(code) ? TABLE[code] : undefined) ?? [];
  if (advice === undefined) return undefined;
  const [detail, remedy] = advice(facts);
  return { cause: `${text}. ${detail}`.trimEnd(), remedy };
}
