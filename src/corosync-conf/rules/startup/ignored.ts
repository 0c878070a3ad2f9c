/** Keys that corosync knows and takes, but that have no effect beside the rest of the file. */
import type { CmapSnapshot } from "../cmap.js";
import type { KeyReader } from "../key-reader.js";
import type { Layout } from "./layout.js";

interface Rule {
  readonly keys: RegExp;
  readonly applies: (text: string, cmap: CmapSnapshot, layout: Layout) => boolean;
  readonly message: string;
}

const isSet = (cmap: CmapSnapshot, key: string): boolean => (cmap.get(key) ?? "0") !== "0";

const RULES: readonly Rule[] = [
  {
    keys: /^totem\.nodeid$/,
    applies: () => true,
    message: "Corosync takes ids only from the nodelist. Move it to this node's block.",
  },
  {
    keys: /^quorum\.votes$/,
    applies: (text) => text !== "1",
    message: "Corosync takes votes only from the nodelist. Set quorum_votes in this node's block.",
  },
  {
    keys: /^totem\.rrp_mode$/,
    applies: (text, cmap) => text === "active" && !cmap.has("totem.link_mode"),
    message: "Corosync 3 ignores this, and its links are passive. Use link_mode.",
  },
  {
    keys: /^totem\.(link_mode|knet_compression_model|interface\.\d+\.knet_transport)$/,
    applies: (text, _, { transport }) =>
      /^udpu?$/.test(transport) && !["passive", "none", "udp"].includes(text),
    message: "This has an effect only with knet. Use knet, or remove it.",
  },
  {
    keys: /^totem\.key(file)?$/,
    applies: (_, cmap) => !cmap.has("totem.secauth") && !cmap.has("totem.crypto_hash"),
    message: 'The key is not used, and encryption stays off. Add "secauth: on".',
  },
  {
    keys: /^quorum\.auto_tie_breaker_node$/,
    applies: (_, cmap) => !isSet(cmap, "quorum.auto_tie_breaker"),
    message: 'This has an effect only with "auto_tie_breaker: 1". Add that, or remove it.',
  },
  {
    keys: /^quorum\.two_node$/,
    applies: (text, cmap) => text !== "0" && isSet(cmap, "quorum.auto_tie_breaker"),
    message: "Corosync switches this off beside auto_tie_breaker. Remove one of the two.",
  },
  {
    keys: /^quorum\.(two_node|expected_votes|wait_for_all|auto_tie_breaker|last_man_standing)$/,
    applies: (text, cmap) => text !== "0" && !cmap.has("quorum.provider"),
    message:
      'With no provider, corosync counts no votes and is always quorate. Add "provider: corosync_votequorum".',
  },
  {
    keys: /^logging\.to_logfile$/,
    applies: (text, cmap) =>
      ["yes", "on"].includes(text) && ![...cmap.keys()].some((key) => key.endsWith(".logfile")),
    message: 'No file is named, so none is written. Add "logfile: PATH".',
  },
  {
    keys: /^logging\.logger_subsys\.[^.]+\.subsys$/,
    applies: (text) =>
      /^(quorum|voteq|totem|knet|cpg|cmap|cfg|main|qb|qdevice)$/i.test(text) && /[a-z]/.test(text),
    message: "No subsystem has this name, so the block has no effect. Write it in capitals.",
  },
];

export function checkIgnored(keys: KeyReader, layout: Layout): void {
  for (const [key, text] of keys.cmap) {
    const rule = RULES.find((it) => it.keys.test(key) && it.applies(text, keys.cmap, layout));
    if (rule) keys.warn(key, rule.message);
  }
}
