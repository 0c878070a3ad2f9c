/** What goes into each Debian package. */

export const NODE_VERSION = "24.23.0";

/** By Debian's name: npm's name for the processor, and the checksum of node-linux-CPU. */
export const ARCHITECTURES = {
  amd64: {
    cpu: "x64",
    nodeIntegrity:
      "sha512-BNunewhA+DHFQc/rmP+ZPwut5kK7Pqq+z7j/TOA9jaWQSC6IKsI0UTlHQ7IQd6pPPaV0yM7GktjlU+SQ2R3dLg==",
  },
  arm64: {
    cpu: "arm64",
    nodeIntegrity:
      "sha512-euCt+PpVaiZapyRTTZ7ehk/ZXW87OXFwa+Of9vUYGZd2gln5Pk2mm71ZSAi3kSEvXcHS2LA7GlwVhe4Z8k4VPA==",
  },
} as const;

export type Architecture = keyof typeof ARCHITECTURES;

export const NATIVE_ARCHITECTURE: Architecture = process.arch === "arm64" ? "arm64" : "amd64";

export interface Package {
  /** The package is castvote-DAEMON, and takes the place of corosync-DAEMON. */
  daemon: "qnetd" | "qdevice";
  /** Where stock has its programs. pcs runs them by these paths. */
  programFolder: string;
  programs: readonly string[];
  emptyFolders: readonly string[];
  /** The npm dependencies that it never loads. */
  without: readonly string[];
  depends: readonly string[];
  description: readonly string[];
}

export const PACKAGES: readonly Package[] = [
  {
    daemon: "qnetd",
    programFolder: "usr/bin",
    programs: ["qnetd", "qnetd-tool", "qnetd-certutil"],
    emptyFolders: ["etc/corosync/qnetd"],
    without: ["koffi"],
    depends: ["adduser"],
    description: [
      "quorum arbitrator for corosync clusters",
      "Runs outside a cluster and gives its vote to one half when the cluster splits.",
      "It takes the place of corosync-qnetd and keeps its certificates and settings.",
    ],
  },
  {
    daemon: "qdevice",
    programFolder: "usr/sbin",
    programs: ["qdevice", "qdevice-tool", "qdevice-net-certutil"],
    // Proxmox refuses to set up a node that already has a store folder.
    emptyFolders: [],
    without: [],
    depends: ["corosync (>= 3)", "libcmap4", "libcpg4", "libvotequorum8"],
    description: [
      "quorum device daemon for corosync cluster nodes",
      "Runs on each node and passes the arbitrator's vote to corosync. It takes the",
      "place of corosync-qdevice and keeps its certificates and settings.",
    ],
  },
];
