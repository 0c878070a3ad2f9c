/** Something that a check found. Findings of one `kind` are likely to have one cause. */
export interface Finding {
  readonly kind: string;
  readonly detail: string;
}
