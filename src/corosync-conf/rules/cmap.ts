/**
 * The keys under `totem.`, `nodelist.`, `quorum.` and `logging.`, every value as text. They come
 * from a running corosync's cmap or from a file, so that one set of rules serves both.
 */
export type CmapSnapshot = ReadonlyMap<string, string>;
