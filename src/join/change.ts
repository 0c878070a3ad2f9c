/** What joining and leaving each fill in, and what the procedure gives them to work with. */
import type { Cluster } from "./core/survey.js";
import type { Crew } from "./crew/crew.js";
import type { Condition } from "./crew/waiting.js";
import type { Edit, Situation } from "./situation.js";

export interface Work {
  readonly crew: Crew;
  readonly situation: Situation;
  /** Ends the name of each file or folder that is kept. */
  readonly suffix: string;
  readonly say: (line: string) => void;
  /** Comes before the first change to any node, and checks once more that all are up. */
  readonly begin: () => Promise<void>;
  /** Gives every node the new file, and has corosync load it. */
  readonly putConfInForce: () => Promise<void>;
  readonly waitFor: (condition: Condition) => Promise<void>;
}

export interface Plan {
  /** Empty when there is nothing to do. */
  readonly steps: readonly string[];
  readonly notes: readonly string[];
  readonly warnings: readonly string[];
}

export interface Change {
  /** The same for all runs that may work together. It holds no secret. */
  readonly purpose: string;
  readonly edit: Edit;
  objections(cluster: Cluster): string[];
  /** Changes nothing. Throws whatever stands in the way. */
  plan(crew: Crew, situation: Situation): Promise<Plan>;
  carryOut(work: Work): Promise<void>;
  /** Also follows a run that had nothing to do, since the one before may have been cut short. */
  tidyUp?(situation: Situation): Promise<string[]>;
  /** What the cluster has now, and what it survives. */
  conclusion(situation: Situation): string[];
}
