/** Sound files, laid out as each tool writes them. */
export const PCS = `totem {
    version: 2
    cluster_name: shop
    transport: knet
    crypto_cipher: aes256
    crypto_hash: sha256
    cluster_uuid: 3f6e1c0b5a7d4e219c8b7a6d5e4f3a2b
}

nodelist {
    node {
        ring0_addr: 10.0.0.1
        name: node1
        nodeid: 1
    }

    node {
        ring0_addr: 10.0.0.2
        name: node2
        nodeid: 2
    }
}

quorum {
    provider: corosync_votequorum

    device {
        model: net
        votes: 1

        net {
            algorithm: ffsplit
            host: arbiter.example
        }
    }
}

logging {
    to_syslog: yes
    timestamp: on
}
`;

const CRMSH = `# Please read the corosync.conf.5 manual page
totem {
\tversion:\t2
\tcluster_name:\thacluster
\tclear_node_high_bit: yes
\ttransport:\tudpu
\ttoken:\t\t5000
\tinterface {
\t\tringnumber:\t0
\t\tmcastport:\t5405
\t\tttl:\t1
\t}
}
logging {
\tfileline:\toff
\tlogger_subsys {
\t\tsubsys:\tQUORUM
\t\tdebug:\toff
\t}
}
nodelist {
\tnode {
\t\tring0_addr:\t10.0.0.1
\t}
\tnode {
\t\tring0_addr:\t10.0.0.2
\t}
}
quorum {
\t# Enable and configure quorum subsystem (default: off)
\tprovider:\tcorosync_votequorum
\texpected_votes:\t3
\ttwo_node:\t0
\tdevice {
\t\tvotes:\t1
\t\tmodel:\tnet
\t\tnet {
\t\t\ttls:\ton
\t\t\thost:\t10.0.0.9
\t\t\tport:\t5403
\t\t\ttie_breaker:\tlowest
\t\t}
\t\theuristics {
\t\t\tmode:\tsync
\t\t\texec_not_on_this_host:\t/opt/none/probe -q "a # b" http://gateway:80/#top
\t\t}
\t}
}
`;

const PROXMOX = `logging {
  debug: off
  to_syslog: yes
}

nodelist {
${[1, 2, 3]
  .map(
    (id) => `  node {
    name: node${id}
    nodeid: ${id}
    quorum_votes: 1
    ring0_addr: 10.0.0.${id}
    ring1_addr: fd00::${id}
  }`,
  )
  .join("\n")}
}

quorum {
  device {
    model: net
    net {
      algorithm: lms
      host: fd00::9
      tls: on
    }
  }
  provider: corosync_votequorum
}

totem {
  cluster_name: pve
  config_version: 4
  interface {
    linknumber: 0
  }
  interface {
    linknumber: 1
  }
  ip_version: ipv4-6
  link_mode: passive
  secauth: on
  version: 2
}
`;

export const SOUND: Record<string, string> = {
  pcs: PCS,
  crmsh: CRMSH,
  Proxmox: PROXMOX,
  CRLF: PCS.replaceAll("\n", "\r\n"),
  "no last line feed": PCS.trimEnd(),
  "odd spacing": PCS.replaceAll(": ", " \t:").replaceAll(" {", "{").replaceAll("\n", " \t\n"),
  "a colon before the brace": PCS.replaceAll(" {", ": {"),
  "sections reversed": PCS.split(/(?<=^}\n)/m)
    .reverse()
    .join(""),
  "a section in two parts": `${PCS}totem {\ntoken: +03000\n}\n`,
  IPv6: PCS.replaceAll("10.0.0.", "fd00::"),
  "link 3 alone": PCS.replaceAll("ring0", "ring3"),
  "the longest line": `${"#".repeat(510)}\n${PCS}`,
  "braces in a comment": `  # old {\n${PCS}`,
};

export const NO_DEVICE = PCS.replace(/ {4}device \{[^]*?\n {4}\}\n/, "    two_node: 1\n");

const edit = (from: string | RegExp, to: string) => PCS.replace(from, to);

/** Files that corosync refuses, each with the start of the one error that the check gives. */
export const REFUSED: Record<string, [string | Buffer, string]> = {
  "an unclosed last block": [PCS.slice(0, -2), "38: error: logging: This block is never closed"],
  "an unclosed first block": [
    edit("}\n", "\n"),
    '1: error: totem: This block is never closed. Add a line with "}" before "nodelist {" on line 10',
  ],
  "an unclosed node": [
    edit("    }\n", "\n"),
    "11: error: nodelist.node: This block is never closed",
  ],
  "a spare brace": [`${PCS}}\n`, '42: error: This "}" closes no block'],
  "a brace on its own line": [edit("totem {", "{"), '1: error: This "{" has no name'],
  "a comment after {": [edit("net {", "net { # x"), "31: error: quorum.device: Nothing may follow"],
  "a comment after }": [edit("}", "} # totem"), '8: error: totem: "}" must stand alone'],
  "a brace in a value": [edit("shop", "${NAME}"), '3: error: totem: Corosync takes any "{"'],
  "an equals sign": [edit("version: 2", "version = 2"), '2: error: totem: "version = 2" is not'],
  "a space in a key": [edit("timestamp", "time stamp"), "40: error: Corosync cannot store a key"],
  "a long name": [edit("timestamp", "k".repeat(247)), "40: error: logging: With its blocks"],
  "a comment after a number": [
    edit("votes: 1", "votes: 1 # one"),
    '29: error: quorum.device.votes: "1 # one" is not valid. Set it to a whole number from 0 to 4294967295. Corosync reads a comment',
  ],
  "a number with a unit": [
    edit("version: 2", "token: 3s\nversion: 2"),
    '2: error: totem.token: "3s" is not valid',
  ],
  "a bad word": [edit("aes256", "aes"), '5: error: totem.crypto_cipher: "aes" is not valid'],
  "no version": [edit("version: 2", ""), "1: error: totem.version: Corosync will not start"],
  "a cipher alone": [edit("sha256", "none"), "5: error: totem.crypto_cipher: A cipher needs"],
  "encrypted udpu": [edit("knet", "udpu"), "4: error: totem.transport: Only knet"],
  "a missing link": [
    edit("nodeid: 1", "nodeid: 1\nring1_addr: 10.0.1.1"),
    "18: error: nodelist.node.1.ring1_addr: Other nodes have a ring1_addr",
  ],
  "mixed families": [
    edit("10.0.0.2", "fd00::2"),
    "18: error: nodelist.node.1.ring0_addr: This link is IPv4",
  ],
  "a repeated id": [
    edit("nodeid: 2", "nodeid: 1"),
    "20: error: nodelist.node.1.nodeid: Id 1 is also",
  ],
  "a logger without subsys": [
    edit("timestamp: on", "logger_subsys {\ndebug: on\n}"),
    "40: error: logging.logger_subsys: Corosync needs",
  ],
  "a stranger in uidgid": [
    `${PCS}uidgid {\nuser: 0\n}\n`,
    "43: error: uidgid.user: Corosync refuses",
  ],
  "an empty file": ["", "1: error: The file is empty"],
  "a BOM": [`\uFEFF${PCS}`, "1: error: The file starts with a byte-order mark"],
  "UTF-16": [Buffer.from(`\uFEFF${PCS}`, "utf16le"), "1: error: The file is saved as UTF-16"],
  "UTF-16BE, unmarked": [
    Buffer.from(PCS, "utf16le").swap16(),
    "1: error: The file is saved as UTF-16",
  ],
  "bare CR": [PCS.replaceAll("\n", "\r"), "1: error: Lines end in a bare carriage return"],
  "a NUL": [edit("shop", "sh\0op"), "3: error: This line has a NUL byte"],
  "a no-break space": [
    edit("    version", "\u00a0version"),
    "2: error: totem: This line has a no-break space (U+00A0)",
  ],
  "a no-break space before a number": [
    edit("version: 2", "version:\u00a02"),
    '2: error: totem.version: "\u00a02" is not valid. It has a no-break space (U+00A0)',
  ],
  "a full-width colon": [
    edit("version:", "version\uff1a"),
    "2: error: totem: This line has a full-width character (U+FF1A)",
  ],
  "an id too large for knet": [
    edit("nodeid: 2", "nodeid: 70000"),
    "20: error: nodelist.node.1.nodeid: With knet, every node needs a nodeid from 1 to 65535",
  ],
  "a misspelt link mode": [
    edit("transport: knet", "link_mode: pasive"),
    '4: error: totem.link_mode: "pasive" is not valid. Set it to passive, active or rr.',
  ],
  "two links with udpu": [
    edit(/ *crypto.*\n/g, "")
      .replace("knet", "udpu")
      .replace(/name: node(\d)/g, "$&\nring1_addr: 10.0.1.$1"),
    "4: error: totem.transport: Only knet has several links",
  ],
  "knet over tcp": [
    edit("transport: knet", "interface {\nknet_transport: tcp\n}"),
    '5: error: totem.interface.0.knet_transport: "tcp" is not valid',
  ],
  "a misspelt library": [
    edit("transport: knet", "crypto_model: opensl"),
    '4: error: totem.crypto_model: "opensl" is not valid',
  ],
  "debug: yes": [
    edit("timestamp: on", "debug: yes"),
    '40: error: logging.debug: "yes" is not valid. Set it to on, off or trace.',
  ],
  "a token in seconds": [
    edit("transport: knet", "token: 10"),
    "4: error: totem.token: This is in milliseconds, and comes to 10. Set it to 126 or more",
  ],
  "a timeout with a unit": [
    edit("votes: 1", "votes: 1\ntimeout: 10s"),
    '30: error: quorum.device.timeout: "10s" is not valid. Set it to a number of milliseconds from 1250 to 150000',
  ],
  "a long line": [`${PCS}#${"é".repeat(255)}\n`, "42: error: This line has 511 bytes"],
};

const moreNodes = (count: number) =>
  Array.from(
    { length: count },
    (_, at) => `node {\nnodeid: ${at + 3}\nring0_addr: 10.1.${at >> 8}.${at & 255}\n}\n`,
  ).join("");
export const withNodes = (count: number) =>
  edit("}\n\nquorum", `${moreNodes(count - 2)}}\n\nquorum`);

/** Files that pass `corosync -t`, and with which corosync then does not start. */
export const STOP_THE_START: Record<string, [string, string]> = {
  two_node: [
    edit("votequorum\n", "votequorum\ntwo_node: 1"),
    "26: error: quorum.two_node: Corosync will not start",
  ],
  "too few expected votes": [
    edit("votequorum\n", "votequorum\nexpected_votes: 2"),
    "26: error: quorum.expected_votes: Corosync needs at least",
  ],
  "a misspelt provider": [
    edit("corosync_vote", "vote"),
    '25: error: quorum.provider: "votequorum" is not valid',
  ],
  "a priority in words": [
    `${PCS}system {\npriority: high\n}\n`,
    '43: error: system.priority: "high" is not valid',
  ],
};
