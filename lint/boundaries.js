/** The rules of docs/architecture.md on what a file in src/ may import and use. */
import { dirname, join, relative, resolve } from "node:path";

const SOURCE_DIR = join(import.meta.dirname, "../src");

/** The folders of src/, lowest first. A folder imports only from the rows above its own. */
const LAYERS = [
  ["protocol", "runtime"],
  ["observe"],
  ["control", "pki"],
  ["daemon"],
  ["qnetd", "qdevice"],
  ["check", "start", "demo"],
  ["doctor"],
  ["cli"],
];

/** The state machines and all that they load. A name that ends in "/" is a whole folder. */
const PURE = Object.entries({
  protocol: [""],
  runtime: ["errors.ts", "setting-table.ts"],
  observe: ["words.ts"],
  qnetd: [
    "algorithms/",
    "admission.ts",
    "agreement.ts",
    "arbitrator.ts",
    "cluster.ts",
    "decision.ts",
    "events.ts",
    "explain.ts",
    "holds.ts",
    "leftovers.ts",
    "member.ts",
    "outbox.ts",
    "policy.ts",
    "referee.ts",
    "registry.ts",
    "requests.ts",
  ],
  qdevice: [
    "ballot.ts",
    "late-gain.ts",
    "config/device-config.ts",
    "config/hosts.ts",
    "config/key-reader.ts",
    "device.ts",
    "echoes.ts",
    "effects.ts",
    "events.ts",
    "handshake.ts",
    "heuristics/outcome.ts",
    "heuristics/schedule.ts",
    "link-errors.ts",
    "paths/chooser.ts",
    "paths/path.ts",
    "paths/standing.ts",
    "reporter.ts",
    "uplink.ts",
  ],
}).flatMap(([folder, names]) => names.map((name) => `${folder}/${name}`));

/** What pure files may take from outside src/: functions of their arguments alone. */
const PURE_IMPORTS = {
  "node:net": ["isIP", "isIPv4", "isIPv6"],
  "node:util": ["getSystemErrorMap", "isDeepStrictEqual"],
};

const IMPURE_GLOBALS = [
  ...["setTimeout", "setInterval", "setImmediate", "queueMicrotask", "AbortSignal"],
  ...["Date", "performance", "process", "fetch", "crypto", "global", "globalThis"],
];

const STAY_PURE = "The state machines have no socket, timer or clock. Let the shell pass it in.";

const folderOf = (file) => file.split("/")[0];
const layerOf = (file) => LAYERS.findIndex((row) => row.includes(folderOf(file)));
const isPure = (file) => PURE.some((name) => file.startsWith(name));

/** Makes a rule of `faultOf`, which judges one import of any form. Paths are relative to src/. */
function importRule(faultOf) {
  return {
    create(context) {
      const file = relative(SOURCE_DIR, context.filename);
      const visit = (node) => {
        if (!node.source) return;
        const name = node.source.value;
        if (typeof name !== "string") {
          return context.report({ node, message: "Import by a plain string, so it is checked." });
        }
        const path = resolve(dirname(context.filename), name.replace(/\.js$/, ".ts"));
        const target = name.startsWith(".") ? relative(SOURCE_DIR, path) : undefined;
        const message = faultOf({ file, name, target, node });
        if (message) context.report({ node, message });
      };
      return {
        "ImportDeclaration, ImportExpression, TSImportType": visit,
        "ExportAllDeclaration, ExportNamedDeclaration": visit,
      };
    },
  };
}

function layerFault({ file, target }) {
  if (layerOf(file) < 0) return `Give src/${folderOf(file)} a place in lint/boundaries.js.`;
  if (target === undefined || folderOf(target) === folderOf(file)) return undefined;
  if (layerOf(target) >= 0 && layerOf(target) < layerOf(file)) return undefined;
  return `${folderOf(file)} may not import ${target}. See the layout in docs/architecture.md.`;
}

function purityFault({ name, target, node }) {
  if (node.type === "TSImportType" || (node.importKind ?? node.exportKind) === "type") return;
  const isAllowed = ({ imported }) => PURE_IMPORTS[name]?.includes(imported?.name);
  const pure = target
    ? isPure(target)
    : node.specifiers?.length && node.specifiers.every(isAllowed);
  return pure ? undefined : `${name} is not listed as pure in lint/boundaries.js. ${STAY_PURE}`;
}

const rules = { layers: importRule(layerFault), pure: importRule(purityFault) };

export const boundaries = [
  {
    files: ["src/**/*.ts"],
    plugins: { boundaries: { rules } },
    rules: { "boundaries/layers": "error" },
  },
  {
    files: PURE.map((name) => `src/${name.replace(/\/$/, "/**/*.ts")}`),
    rules: {
      "boundaries/pure": "error",
      "no-restricted-globals": [
        "error",
        ...IMPURE_GLOBALS.map((name) => ({ name, message: STAY_PURE })),
      ],
      "no-restricted-properties": [
        "error",
        {
          object: "Math",
          property: "random",
          message: "The same inputs must give the same effects.",
        },
      ],
    },
  },
];
