/** fast-check's parameters for a fuzzer. `FUZZ_RUNS` and `FUZZ_SEED` override the quick round. */
export function rounds(quickRuns: number): { seed: number; numRuns: number } {
  const read = (name: string, fallback: number): number => {
    const value = Number(process.env[name] || fallback);
    if (!Number.isSafeInteger(value) || value < 1)
      throw new Error(`${name} must be a whole number above 0.`);
    return value;
  };
  return { seed: read("FUZZ_SEED", 5403), numRuns: read("FUZZ_RUNS", quickRuns) };
}
