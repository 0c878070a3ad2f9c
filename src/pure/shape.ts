/** Checks JSON that came from a file or a peer against the shape that the code expects. */

export type Shape =
  | "string"
  | "number"
  | "boolean"
  | ((value: unknown) => boolean)
  /** An object with at least these fields. */
  | { readonly [field: string]: Shape };

export function isShaped(value: unknown, shape: Shape): boolean {
  if (typeof shape === "string") return typeof value === shape;
  if (typeof shape === "function") return shape(value);
  if (typeof value !== "object" || value === null) return false;
  const fields = value as Record<string, unknown>;
  return Object.entries(shape).every(([name, inner]) => isShaped(fields[name], inner));
}

export function listOf(shape: Shape): Shape {
  return (value) => Array.isArray(value) && value.every((item) => isShaped(item, shape));
}

export function oneOf(...allowed: readonly unknown[]): Shape {
  return (value) => allowed.includes(value);
}

/** Undefined if the text is not JSON of that shape. */
export function parseShaped(text: string, shape: Shape): unknown {
  try {
    const value: unknown = JSON.parse(text);
    return isShaped(value, shape) ? value : undefined;
  } catch {
    return undefined;
  }
}
