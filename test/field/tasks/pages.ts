/** The code blocks of the manual's task pages, and which of them have been run. */
import { readFileSync } from "node:fs";
import { addressOf, ARBITRATOR_NUMBER } from "../../lab/index.js";

const PAGES = ["outage.md", "maintenance.md", "joining.md"];
const LAB_NUMBERS: Record<string, number> = { 10: ARBITRATOR_NUMBER, 11: ARBITRATOR_NUMBER - 1 };

export interface Block {
  page: string;
  heading: string;
  /** The host that the text before it names last. Undefined stands for every node. */
  host: string | undefined;
  isShell: boolean;
  text: string;
}

function blocksOf(page: string): Block[] {
  const source = readFileSync(new URL(`../../../docs/${page}`, import.meta.url), "utf8").replace(
    /192\.0\.2\.(\d+)/g,
    (_, last: string) => addressOf(LAB_NUMBERS[last] ?? Number(last)),
  );
  let heading = "";
  return [...source.matchAll(/([^]*?)```(\w*)\n([^]*?)```/g)].map(([, prose, language, text]) => {
    heading = [...prose!.matchAll(/^#+ (.*)/gm)].at(-1)?.[1] ?? heading;
    const named = [...prose!.matchAll(/\b[Oo]n (?:`(\w+)`|both nodes|every node)/g)].at(-1);
    if (named === undefined) throw new Error(`${page}, "${heading}": a block names no host.`);
    return { page, heading, host: named[1], isShell: language !== "", text: text! };
  });
}

const BLOCKS = PAGES.flatMap(blocksOf);
const ran = new Set<Block>();

export function blocksUnder(heading: string) {
  const blocks = BLOCKS.filter((block) => block.heading === heading);
  if (blocks.length === 0) throw new Error(`No page has a block under "${heading}".`);
  return blocks;
}

export const noteRun = (block: Block) => void ran.add(block);

export const blocksNotRun = () => BLOCKS.filter((block) => block.isShell && !ran.has(block));
