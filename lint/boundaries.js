/** The rules of docs/architecture.md on what a file in src/ may import and use. */
import { existsSync, readFileSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import typescript from "typescript";

const SOURCE_DIR = join(import.meta.dirname, "../src");

/** The subfolders of a folder of src/. Each imports only from the rows above its own. */
const LAYERS = {
  "": [
    ["protocol", "pure"],
    ["runtime"],
    ["observe"],
    ["control", "corosync-conf", "pki"],
    ["daemon"],
    ["qnetd", "qdevice"],
    ["start", "demo"],
    ["doctor"],
    ["join"],
    ["cli"],
  ],
  "corosync-conf/": [["rules"], ["text"]],
  "join/": [["core"], ["arbitrator"], ["nodes"], ["crew"]],
  "qnetd/": [["core"], ["desk", "etcd"], ["shell", "status"], ["group"]],
  "qnetd/core/": [["voting", "register", "group"], ["clusters"], ["input", "output"]],
  "qdevice/": [["core"], ["corosync"], ["shell", "status"]],
};

/** These import only each other, even for types. */
const PURE_FOLDERS = [
  "protocol/",
  "pure/",
  "corosync-conf/rules/",
  "corosync-conf/text/",
  "qnetd/core/",
  "qdevice/core/",
  "join/core/",
];

/** What pure files may take from outside src/: functions of their arguments alone. */
const PURE_IMPORTS = {
  "node:net": ["isIP", "isIPv4", "isIPv6"],
  "node:util": ["getSystemErrorMap", "isDeepStrictEqual"],
};

const IMPURE_GLOBALS = [
  ...["setTimeout", "setInterval", "setImmediate", "queueMicrotask", "AbortSignal"],
  ...["Date", "performance", "process", "fetch", "crypto", "global", "globalThis"],
];

const STAY_PURE = "Pure code has no socket, timer or clock. Let the shell pass it in.";

/** The subfolder of `parent` that holds `file`, if one does. */
function subfolderOf(file, parent) {
  const [name, ...rest] = file.slice(parent.length).split("/");
  return file.startsWith(parent) && rest.length > 0 ? name : undefined;
}

/** The file that `file` means by an import of `name`. Undefined for a package. */
function targetOf(file, name) {
  const path = resolve(SOURCE_DIR, dirname(file), name.replace(/\.js$/, ".ts"));
  return name.startsWith(".") ? relative(SOURCE_DIR, path) : undefined;
}

/** Makes a rule of `faultOf`, which judges one import of any form. Paths are relative to src/. */
function importRule(faultOf, faultOfComputed) {
  return {
    create(context) {
      const file = relative(SOURCE_DIR, context.filename);
      const visit = (node) => {
        if (!node.source) return;
        const name = node.source.value;
        const message =
          typeof name === "string"
            ? faultOf({ file, name, target: targetOf(file, name), node })
            : faultOfComputed;
        if (message) context.report({ node, message });
      };
      return {
        "ImportDeclaration, ImportExpression, TSImportType": visit,
        "ExportAllDeclaration, ExportNamedDeclaration": visit,
      };
    },
  };
}

/** What a file on disk imports from src/, in any form. ESLint's plugins pass over types. */
function importsOf(file) {
  const path = join(SOURCE_DIR, file);
  if (!existsSync(path)) return [];
  const { importedFiles } = typescript.preProcessFile(readFileSync(path, "utf8"));
  return importedFiles.flatMap(({ fileName }) => targetOf(file, fileName) ?? []);
}

/** A loose file has no layer, so it stands for whatever it imports. */
function behindLooseFiles(target, parent) {
  const reached = new Set([target]);
  const isLoose = (file) => parent !== "" && `${dirname(file)}/` === parent;
  for (const file of reached)
    if (isLoose(file)) for (const next of importsOf(file)) reached.add(next);
  return [...reached].filter((file) => file.startsWith(parent) && !isLoose(file));
}

function layerFault({ file, target }) {
  for (const [parent, rows] of Object.entries(LAYERS)) {
    const folder = subfolderOf(file, parent);
    if (parent !== "" && folder === undefined) continue;
    const layerOf = (path) => rows.findIndex((row) => row.includes(subfolderOf(path, parent)));
    if (layerOf(file) < 0)
      return `Give src/${parent}${folder ?? file} a place in lint/boundaries.js.`;
    const isAllowed = (path) =>
      subfolderOf(path, parent) === folder || (layerOf(path) >= 0 && layerOf(path) < layerOf(file));
    const barred = target && behindLooseFiles(target, parent).find((path) => !isAllowed(path));
    if (barred)
      return `${parent}${folder} may not depend on ${barred}. See the layout in docs/architecture.md.`;
  }
  return undefined;
}

function purityFault({ name, target, node }) {
  const isAllowed = ({ imported }) => PURE_IMPORTS[name]?.includes(imported?.name);
  const pure = target
    ? PURE_FOLDERS.some((folder) => target.startsWith(folder))
    : node.specifiers?.length && node.specifiers.every(isAllowed);
  return pure ? undefined : `${name} is not in a pure folder. ${STAY_PURE}`;
}

/** The layers allow no circle between top folders, so the search stays inside the file's own. */
function circleFault({ file, target }) {
  const isInside = (other) => subfolderOf(other, "") === subfolderOf(file, "");
  const routes = new Map(target && isInside(target) ? [[target, [file, target]]] : []);
  for (const [reached, route] of routes) {
    if (reached === file) {
      return `These imports form a circle: ${route.join(" -> ")}. Move what they share to a file of its own.`;
    }
    for (const next of importsOf(reached).filter(isInside))
      if (!routes.has(next)) routes.set(next, [...route, next]);
  }
  return undefined;
}

const rules = {
  layers: importRule(layerFault, "Import by a plain string, so it is checked."),
  circles: importRule(circleFault),
  pure: importRule(purityFault),
};

export const boundaries = [
  {
    files: ["src/**/*.ts"],
    plugins: { boundaries: { rules } },
    rules: { "boundaries/layers": "error", "boundaries/circles": "error" },
  },
  {
    files: PURE_FOLDERS.map((folder) => `src/${folder}**/*.ts`),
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
