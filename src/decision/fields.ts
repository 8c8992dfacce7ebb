/**
 * The algebra of field masks. A mask is expanded to the set of leaves that it covers, one bit each, so that a parent
 * path and the list of its children are the same set, and union and intersection are exact.
 */
export type FieldSet = bigint;

export const noFields: FieldSet = 0n;
export const union = (a: FieldSet, b: FieldSet): FieldSet => a | b;
export const intersection = (a: FieldSet, b: FieldSet): FieldSet => a & b;
export const difference = (a: FieldSet, b: FieldSet): FieldSet => a & ~b;

/** A field and those beneath it. Paths run on through lists (`address.city`) and maps (`extension.farmer`). */
export interface FieldNode {
  name: string;
  children?: readonly FieldNode[];
  /**
   * Whether children can be added later, which a path to the parent would then cover. A `"named"` parent never stands
   * for its children; a `"growing"` one does in an answer, but not in a stored permission.
   */
  open?: "named" | "growing";
}

export interface FieldTree {
  all: FieldSet;
  has(path: string): boolean;
  /** The leaves that these paths cover. An unknown path covers nothing. */
  toSet(paths: readonly string[]): FieldSet;
  /** As `toSet`, for the paths of a stored permission, which never change and come up again and again. */
  toLockedSet(paths: readonly string[]): FieldSet;
  /** The shortest paths that cover exactly this set, in declared order. */
  toPaths(set: FieldSet): string[];
  /** Paths that will cover exactly this set for ever, whatever fields are declared later. */
  toLockedPaths(set: FieldSet): string[];
}

interface Branch {
  path: string;
  set: FieldSet;
  open: FieldNode["open"];
  children: Branch[];
}

export function createFieldTree(nodes: readonly FieldNode[]): FieldTree {
  const sets = new Map<string, FieldSet>();
  let leaves = 0n;

  function grow({ name, children, open }: FieldNode, prefix: string): Branch {
    const path = prefix + name;
    const branches = children?.map((child) => grow(child, `${path}.`));
    const set = branches ? unionBranches(branches) : 1n << leaves++;
    sets.set(path, set);
    return { path, set, open, children: branches ?? [] };
  }

  const roots = nodes.map((node) => grow(node, ""));
  const lockedSets = new WeakMap<readonly string[], FieldSet>();
  const toSet: FieldTree["toSet"] = (paths) =>
    paths.reduce((set, path) => union(set, sets.get(path) ?? noFields), noFields);
  return {
    all: unionBranches(roots),
    has: (path) => sets.has(path),
    toSet,
    toLockedSet(paths) {
      let set = lockedSets.get(paths);
      if (set === undefined) {
        set = toSet(paths);
        lockedSets.set(paths, set);
      }
      return set;
    },
    toPaths: (set) => collapse(roots, set, (branch) => branch.open !== "named", []),
    toLockedPaths: (set) => collapse(roots, set, (branch) => branch.open === undefined, []),
  };
}

function unionBranches(branches: Branch[]): FieldSet {
  return branches.reduce((set, branch) => union(set, branch.set), noFields);
}

function collapse(branches: Branch[], set: FieldSet, mayStand: (branch: Branch) => boolean, paths: string[]): string[] {
  for (const branch of branches) {
    const covered = intersection(set, branch.set);
    if (covered === noFields) continue;
    if (covered === branch.set && mayStand(branch)) paths.push(branch.path);
    else collapse(branch.children, set, mayStand, paths);
  }
  return paths;
}
