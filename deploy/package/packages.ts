/** What each package is, in either format. */

export const NODE_VERSION = "24.23.0";

/** By Debian's name: npm's and RPM's names for the processor, and the checksum of node-linux-CPU. */
export const ARCHITECTURES = {
  amd64: {
    cpu: "x64",
    rpm: "x86_64",
    nodeIntegrity:
      "sha512-BNunewhA+DHFQc/rmP+ZPwut5kK7Pqq+z7j/TOA9jaWQSC6IKsI0UTlHQ7IQd6pPPaV0yM7GktjlU+SQ2R3dLg==",
  },
  arm64: {
    cpu: "arm64",
    rpm: "aarch64",
    nodeIntegrity:
      "sha512-euCt+PpVaiZapyRTTZ7ehk/ZXW87OXFwa+Of9vUYGZd2gln5Pk2mm71ZSAi3kSEvXcHS2LA7GlwVhe4Z8k4VPA==",
  },
} as const;

export type Architecture = keyof typeof ARCHITECTURES;

export const NATIVE_ARCHITECTURE: Architecture = process.arch === "arm64" ? "arm64" : "amd64";

/** A package for `all` processors bundles no Node, and runs on the system's. */
export type Target = Architecture | "all";

export type Format = "deb" | "rpm";

/** Something that a package needs, as each format names it. */
export type Need = Readonly<Record<Format, string>>;

const library = (deb: string, soname: string): Need => ({ deb, rpm: `${soname}()(64bit)` });

// Red Hat and SUSE name their packages differently, so an RPM asks for files and libraries.
const NSS_TOOLS: Need = { deb: "libnss3-tools", rpm: "/usr/bin/certutil" };

export const BUNDLED_NODE_NEEDS: readonly Need[] = [
  { deb: "libc6 (>= 2.28)", rpm: "libc.so.6(GLIBC_2.28)(64bit)" },
  library("libgcc-s1", "libgcc_s.so.1"),
  library("libstdc++6", "libstdc++.so.6"),
];

/** Only the mail agent needs these, and it says so. */
export const RECOMMENDED: readonly string[] = ["ca-certificates", "curl"];

export interface Package {
  /** The package takes the place of corosync-DAEMON, and its folders are named castvote-DAEMON. */
  daemon: "qnetd" | "qdevice";
  /** Where stock has its programs. pcs runs them by these paths. */
  programFolder: string;
  programs: readonly string[];
  /** Where the daemon's own user keeps its store. */
  storeParent?: string;
  /** Empty folders that belong to root. */
  folders?: readonly string[];
  /** The npm dependencies that it never loads. */
  without: readonly string[];
  /** It has no machine code but Node's, so it can be built for `all`. */
  portable: boolean;
  needs: readonly Need[];
  summary: string;
  description: readonly string[];
}

export const PACKAGES: readonly Package[] = [
  {
    daemon: "qnetd",
    programFolder: "usr/bin",
    programs: ["qnetd", "qnetd-tool", "qnetd-certutil"],
    storeParent: "etc/corosync/qnetd",
    without: ["koffi"],
    portable: true,
    needs: [NSS_TOOLS, { deb: "adduser", rpm: "/usr/sbin/useradd" }],
    summary: "quorum arbitrator for corosync clusters",
    description: [
      "Runs outside a cluster and gives its vote to one half when the cluster splits.",
      "It takes the place of corosync-qnetd and keeps its certificates and settings.",
    ],
  },
  {
    daemon: "qdevice",
    programFolder: "usr/sbin",
    programs: ["qdevice", "qdevice-tool", "qdevice-net-certutil"],
    // crmsh copies into these. Proxmox refuses to set up a node that has the store's own, nssdb.
    folders: ["etc/corosync/qdevice", "etc/corosync/qdevice/net"],
    without: [],
    portable: false,
    needs: [
      NSS_TOOLS,
      { deb: "corosync (>= 3)", rpm: "corosync >= 3" },
      library("libcmap4", "libcmap.so.4"),
      library("libcpg4", "libcpg.so.4"),
      library("libvotequorum8", "libvotequorum.so.8"),
    ],
    summary: "quorum device daemon for corosync cluster nodes",
    description: [
      "Runs on each node and passes the arbitrator's vote to corosync. It takes the",
      "place of corosync-qdevice and keeps its certificates and settings.",
    ],
  },
];
