import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";

const filesUnder = (folder: string, ending: RegExp) =>
  readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((name) => ending.test(name))
    .map((name) => join(folder, name));

const MANUAL = filesUnder("docs", /\.md$/);
const PAGES = ["README.md", "certs/README.md", ...MANUAL, ...filesUnder("test", /\.md$/)];

const proseOf = (page: string) => readFileSync(page, "utf8").replace(/```[^]*?```/g, "");

/** The anchors that GitHub gives to a page's headings. */
const anchorsOf = (page: string) =>
  [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading!
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

const linksOf = (page: string) =>
  [...proseOf(page).matchAll(/\]\((?!\w+:)([^)]+)\)/g)].map(([, link]) => link!);

function resolves(page: string, link: string) {
  const [path, anchor] = link.split("#");
  const target = path ? join(dirname(page), path) : page;
  return existsSync(target) && (anchor === undefined || anchorsOf(target).includes(anchor));
}

test("every relative link and anchor resolves", () => {
  const broken = PAGES.flatMap((page) =>
    linksOf(page).flatMap((link) => (resolves(page, link) ? [] : `${page}: ${link}`)),
  );
  expect(broken).toEqual([]);
});

test("the README links to every page of the manual", () => {
  expect(linksOf("README.md")).toEqual(expect.arrayContaining(MANUAL));
});

test("every page that code, messages or manual pages name exists", () => {
  const sources = ["src", "bench", "deploy", "lint", "test"].flatMap((folder) =>
    filesUnder(folder, /\.(ts|js|md|yml|service|\d)$/),
  );
  const named = sources.flatMap((source) =>
    [...readFileSync(source, "utf8").matchAll(/\b(?:docs|doc\/[\w-]+)\/([\w-]+\.md)/g)].map(
      ([, name]) => ({ source, page: `docs/${name}` }),
    ),
  );
  expect(named).not.toEqual([]);
  expect(named.filter(({ page }) => !MANUAL.includes(page))).toEqual([]);
});

test("every source file and folder that the architecture names exists", () => {
  const paths = ["src", "test", "lint", "deploy"].flatMap((folder) => filesUnder(folder, /./));
  const named = [...proseOf("docs/architecture.md").matchAll(/`([\w./-]+)(?:\/|(\.[jt]s))`/g)].map(
    ([, name, ending = ""]) => `/${name}${ending}`,
  );
  expect(named).not.toEqual([]);
  const known = ["test", "deploy", ...paths].map((path) => `/${path}`);
  expect(named.filter((name) => !known.some((path) => path.endsWith(name)))).toEqual([]);
});
