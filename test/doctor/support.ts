import { Break, type Report } from "../../src/doctor/steps.js";

/** What one step of the doctor says, a line for each finding. A break comes last, as FAIL. */
export async function findingsOf(step: (report: Report) => unknown) {
  const lines: string[] = [];
  const report: Report = (...parts) => void lines.push(parts.join(" ").replaceAll("\n", " "));
  try {
    await step(report);
  } catch (error) {
    if (!(error instanceof Break)) throw error;
    report("FAIL", error.step, error.message);
  }
  return lines.join("\n");
}
