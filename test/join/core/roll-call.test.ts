import fc from "fast-check";
import { expect, test } from "vitest";
import { RollCall } from "../../../src/join/core/roll-call.js";

const STEPS = 4;
const CALM_ROUNDS_MAX = 100;

type Notice = { members: number[] } | { from: number; text: string };

interface Run {
  readonly roll: RollCall;
  /** What the group has for it, in the order that all agree on. */
  readonly inbox: Notice[];
  nonce: string;
  /** Undefined until it has met the others. */
  company: string | undefined;
  step: number;
  isWaiting: boolean;
}

/** Runs that drive their roll calls as a meeting does, in a process group in virtual time. */
class Group {
  readonly finished = new Set<number>();
  startsOver = 0;
  private readonly runs = new Map<number, Run>();
  /** Each is "nonce step", which is also the value that was reported. */
  private readonly reported = new Set<string>();
  private readonly companies = new Map<string, string>();
  private nonces = 0;

  constructor(readonly ids: number[]) {
    for (const id of ids) this.start(id);
  }

  start(id: number) {
    if (this.runs.has(id)) return;
    this.finished.delete(id);
    const roll = new RollCall(this.ids, id, "join");
    this.runs.set(id, {
      roll,
      inbox: [],
      nonce: "",
      company: undefined,
      step: 0,
      isWaiting: false,
    });
    this.tellAll({ members: [...this.runs.keys()] });
    this.startOver(id);
  }

  die(id: number) {
    if (this.runs.delete(id)) this.tellAll({ members: [...this.runs.keys()] });
  }

  startOver(id: number) {
    const run = this.runs.get(id);
    if (!run) return;
    Object.assign(run, {
      nonce: `n${++this.nonces}`,
      company: undefined,
      step: 0,
      isWaiting: false,
    });
    run.roll.begin(run.nonce, "calling");
  }

  /** Never speaking of a state loses it for all, and speaking twice repeats it. */
  speak(id: number) {
    const run = this.runs.get(id);
    if (run) this.tellAll({ from: id, text: run.roll.message });
  }

  hear(id: number, count: number) {
    const run = this.runs.get(id);
    for (const notice of run?.inbox.splice(0, count) ?? []) {
      if ("members" in notice) run!.roll.onMembers(notice.members);
      else run!.roll.onMessage(notice.from, notice.text);
    }
  }

  /** Loses a message for this run alone. */
  miss(id: number) {
    const inbox = this.runs.get(id)?.inbox ?? [];
    if (inbox[0] && "text" in inbox[0]) inbox.shift();
  }

  work(id: number) {
    const run = this.runs.get(id);
    if (!run) return;
    if (run.company === undefined) {
      if (!run.roll.tryToMeet()) return;
      run.company = (JSON.parse(run.roll.message) as { company: string }).company;
      this.companies.set(run.nonce, run.company);
    } else if (run.isWaiting) {
      this.collect(id, run);
    } else {
      const value = `${run.nonce} ${++run.step}`;
      this.reported.add(value);
      run.roll.report({ value });
      run.isWaiting = true;
    }
  }

  /** Everybody speaks, hears and works, until nobody is left. */
  calmDown(onIdle: (id: number) => void = () => undefined) {
    for (let round = 0; round < CALM_ROUNDS_MAX && this.runs.size > 0; round++) {
      for (const id of this.ids) {
        this.speak(id);
        this.hear(id, Infinity);
        this.work(id);
        if (this.runs.get(id)?.company === undefined) onIdle(id);
      }
    }
  }

  finish(id: number) {
    this.finished.add(id);
    this.die(id);
  }

  private collect(id: number, run: Run) {
    const state = run.roll.collect();
    if ("awaited" in state) return;
    if ("lost" in state) {
      this.startsOver++;
      return this.startOver(id);
    }
    const nonces = run.company!.split(",");
    const due = nonces.map((nonce) => `${nonce} ${run.step}`);
    expect(nonces[this.ids.indexOf(id)]).toBe(run.nonce);
    expect(due.filter((value) => !this.reported.has(value))).toEqual([]);
    expect(nonces.map((nonce) => this.companies.get(nonce))).toEqual(
      this.ids.map(() => run.company),
    );
    expect([...state.results]).toEqual(this.ids.map((it, index) => [it, { value: due[index] }]));
    run.isWaiting = false;
    if (run.step === STEPS) this.finish(id);
  }

  private tellAll(notice: Notice) {
    for (const { inbox } of this.runs.values()) inbox.push(notice);
  }
}

const ORDINARY = ["speak", "hear", "work", "turn", "turn", "turn"] as const;
const MISHAPS = ["die", "start", "start", "startOver", "miss", "miss"] as const;
type Action = (typeof ORDINARY | typeof MISHAPS)[number];

function stories(action: fc.Arbitrary<Action>) {
  const moves = fc.array(fc.tuple(action, fc.nat(11), fc.integer({ min: 1, max: 6 })), {
    maxLength: 300,
    size: "max",
  });
  return fc.tuple(fc.integer({ min: 2, max: 4 }), moves);
}

function play([count, moves]: [number, [Action, number, number][]]): Group {
  const group = new Group(Array.from({ length: count }, (_, index) => 3 * index + 2));
  for (const [action, who, heard] of moves) {
    const id = group.ids[who % count]!;
    if (action === "turn") {
      group.speak(id);
      group.hear(id, 2 * heard);
      group.work(id);
    } else if (action === "hear") group.hear(id, heard);
    else if (action !== "start" || !group.finished.has(id)) group[action](id);
  }
  return group;
}

test("with late, repeated and unsent messages, all runs finish in step at the first try", () => {
  const property = fc.property(stories(fc.constantFrom(...ORDINARY)), (story) => {
    const group = play(story);
    group.calmDown();
    expect([group.finished.size, group.startsOver]).toEqual([group.ids.length, 0]);
  });
  fc.assert(property, { seed: 5403, numRuns: 300 });
});

test("when runs die, start over or miss messages, none gets ahead, and all finish in the end", () => {
  const action = fc.oneof(
    { arbitrary: fc.constantFrom(...ORDINARY), weight: 12 },
    fc.constantFrom(...MISHAPS),
  );
  const property = fc.property(stories(action), (story) => {
    const group = play(story);
    for (const id of group.ids) if (!group.finished.has(id)) group.start(id);
    // Once one has finished, every node has taken every step, and a new try finds nothing to do.
    group.calmDown((id) => group.finished.size > 0 && group.finish(id));
    expect(group.finished.size).toBe(group.ids.length);
  });
  fc.assert(property, { seed: 5403, numRuns: 500 });
});

function pairOf(purposes: [string, string], roles: Parameters<RollCall["begin"]>[1][]) {
  const rolls = purposes.map((purpose, index) => new RollCall([1, 2], index + 1, purpose));
  rolls.forEach((roll, index) => roll.begin(`n${index}`, roles[index]!));
  for (const roll of rolls) roll.onMembers([1, 2]);
  for (const index of [0, 1, 0, 1]) {
    const { message } = rolls[index]!;
    for (const roll of rolls) roll.onMessage(index + 1, message);
  }
  return rolls as [RollCall, RollCall];
}

test("a join and a leave never go on together", () => {
  const [first] = pairOf(["join", "leave"], ["calling", "calling"]);
  expect([first.tryToMeet(), first.dissenters]).toEqual([false, [2]]);
});

test("a run that needs nobody is waited for, and learns that it is needed", () => {
  const [caller, idle] = pairOf(["join", "join"], ["calling", "alone"]);
  expect([caller.tryToMeet(), caller.latecomers, caller.hasCaller]).toEqual([false, [2], false]);
  expect(idle.hasCaller).toBe(true);
});

test("a message that is no standing changes nothing", () => {
  const [first] = pairOf(["join", "join"], ["calling", "willing"]);
  for (const text of ["", "null", "{}", '{"purpose":"leave"}']) first.onMessage(2, text);
  expect(first.tryToMeet()).toBe(true);
});
