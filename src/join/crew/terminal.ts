/** The administrator's end: lines out, a token and answers in. */
import { EventEmitter, once } from "node:events";
import { openSync } from "node:fs";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { ReadStream } from "node:tty";
import { escapeControls } from "../../observe/log/format.js";
import { WorkQueue } from "../../runtime/work-queue.js";
import { TOKEN_LENGTH_MAX } from "../arbitrator/token.js";

/** A token in UTF-32, with room for line breaks. */
const INPUT_BYTES_MAX = 8 * TOKEN_LENGTH_MAX;
/** The lines of one paste come closer together than this. */
const PASTE_GAP_MS = 150;
const LINES_MAX = 10_000;

/** The administrator has not said yes. */
export class Declined extends Error {}

export class Terminal {
  /** Typed, and not yet taken. */
  private readonly lines: string[] = [];
  private readonly news = new EventEmitter();
  private isListening = false;
  private hasEnded = false;
  private stdinIsSpent = false;
  private readonly questions = new WorkQueue();

  constructor(private readonly assumesYes: boolean) {}

  /** Names and files come from elsewhere, so nothing in them may drive the terminal. */
  readonly say = (...lines: readonly string[]): void => {
    for (const line of lines)
      process.stdout.write(`${line.split("\t").map(escapeControls).join("\t")}\n`);
  };

  async readToken(): Promise<string> {
    if (process.stdin.isTTY) {
      const first = await this.ask("Paste the token: ");
      await this.untilQuiet();
      return [first, ...this.lines.splice(0)].join("\n");
    }
    this.stdinIsSpent = true;
    let text = "";
    for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
      text += chunk.toString("latin1");
      if (text.length > INPUT_BYTES_MAX) break;
    }
    return text;
  }

  /** Throws unless the answer is yes, or `--yes` was given. */
  async confirm(question: string): Promise<void> {
    if (this.assumesYes) return;
    const answer = await this.ask(`${question} [y/N] `);
    if (answer === undefined)
      throw new Declined(
        "There is no terminal to ask, so nothing has changed. Add --yes to go ahead.",
      );
    if (!/^y(es)?$/i.test(answer.trim())) throw new Declined("Nothing has changed.");
  }

  /** Waits until the administrator has done something, which `--yes` cannot stand for. */
  readonly instruct = async (lines: readonly string[]): Promise<void> => {
    const answer = await this.questions.run(() => {
      this.say("", ...lines);
      return this.ask("Press Enter when that is done. ");
    });
    if (answer === undefined) throw new Error("--by-hand needs a terminal, to wait for you.");
  };

  /** Undefined if no answer can come. */
  private async ask(prompt: string): Promise<string | undefined> {
    if (!this.isListening) this.listen();
    const isTerminal = this.stdinIsSpent || process.stdin.isTTY;
    // The empty line after a pasted command is no answer.
    if (isTerminal) await this.untilQuiet();
    while (isTerminal && this.lines[0]?.trim() === "") this.lines.shift();
    // Behind `| head`, the wait for an answer would look like a hang.
    process.stdout.write(escapeControls(prompt), (error) => {
      if (error) process.stderr.write(escapeControls(prompt));
    });
    while (this.lines.length === 0 && !this.hasEnded) await once(this.news, "news");
    if (this.lines.length === 0 || !isTerminal) this.say("");
    return this.lines.shift();
  }

  private async untilQuiet(): Promise<void> {
    for (let count = -1; count < this.lines.length; await sleep(PASTE_GAP_MS))
      count = this.lines.length;
  }

  private listen(): void {
    const input = this.openInput();
    this.isListening = true;
    this.hasEnded = input === undefined;
    if (input === undefined) return;
    const reader = createInterface({ input });
    reader.on("line", (line) => {
      // `yes` never ends.
      if (this.lines.push(line) >= LINES_MAX) reader.close();
      this.news.emit("news");
    });
    reader.on("close", () => {
      this.hasEnded = true;
      this.news.emit("news");
    });
  }

  private openInput(): Readable | undefined {
    try {
      return this.stdinIsSpent ? new ReadStream(openSync("/dev/tty", "r")) : process.stdin;
    } catch {
      return undefined;
    }
  }
}
