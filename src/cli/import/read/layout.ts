import { SetupError } from "../../../common/errors.ts";
import { type Headings, ignore, normalizeHeading } from "./headings.ts";
import { findToolColumns, splitGroups } from "./survey-tools.ts";
import { fold, shown } from "./table.ts";

/** A column that says whether one choice of a list was ticked, as `purposes/research` does. */
interface ChoiceColumn {
  place: number;
  column: string;
  choice: string;
}

/** What each of a file's columns is. */
export interface Layout {
  headings: string[];
  /** Where each of our columns is. A tool's column or a choice's is here too, under its place as text. */
  places: Map<string, number>;
  /** Whether the file is a survey tool's export. */
  isExport: boolean;
  toolPlaces: number[];
  choices: ChoiceColumn[];
  unknownPlaces: number[];
  isMapped(place: number): boolean;
  notes: string[];
}

/** The column that --map gives to each place. A heading as it is written comes before any that looks like it. */
function placeMapped(headings: string[], known: Headings): Map<number, string> {
  const mapped = new Map<number, string>();
  const findPlaces = (isMeant: (heading: string) => boolean): number[] =>
    [...headings.keys()].filter((i) => isMeant(headings[i] as string));
  for (const [name, column] of known.mapped) {
    const exact = findPlaces((heading) => heading === name);
    const places =
      exact.length > 0
        ? exact
        : findPlaces((heading) => normalizeHeading(heading) === normalizeHeading(name) && !known.mapped.has(heading));
    const meant = [...new Set(places.map((i) => headings[i] as string))];
    if (meant.length === 0) throw new SetupError(`--map names ${shown(name)}, which is not a heading in the file`);
    // What may hold a no is left out only when it is named beyond doubt.
    const dropsLimit = column === ignore && known.limiting?.includes(known.spelledColumn(meant[0] as string) ?? "");
    if (meant.length > 1 || (dropsLimit && exact.length === 0)) {
      throw new SetupError(
        `--map names ${shown(name)}, but the file has ${meant.map(shown).join(" and ")}; write it exactly`,
      );
    }
    if (dropsLimit && places.length > 1) throw new SetupError(`several columns are called ${shown(name)}; rename one`);
    for (const place of places) mapped.set(place, column);
  }
  return mapped;
}

/** "Name" beside "Surname" is the given name, and beside "Vorname" the family name. */
function checkBareName({ headings, places, isExport, isMapped }: Layout): void {
  const place = places.get("name");
  if (place === undefined || isMapped(place) || places.has("given") === places.has("family")) return;
  const heading = headings[place] as string;
  if (fold(heading) !== "name" && fold(splitGroups(heading, isExport).question) !== "name") return;
  const part = places.has("given") ? "family" : "given";
  throw new SetupError(
    `the column ${shown(heading)} may be the ${part} name or the whole name; ` +
      `use --map ${shown(`${heading}=${part}`)} or --map ${shown(`${heading}=name`)}`,
  );
}

function checkRequired({ headings, places, toolPlaces, unknownPlaces }: Layout, { required }: Headings): void {
  const missing = required.find((anyOf) => !anyOf.some((column) => places.has(column)));
  if (!missing) return;
  const listed = (some: number[], label: string): string =>
    some.length > 0 ? `. ${label}: ${some.map((i) => shown(headings[i] as string)).join(", ")}` : "";
  throw new SetupError(
    `the file has no ${missing.join(" or ")} column; add one, or name its heading with --map "HEADING=${missing[0]}"` +
      listed(unknownPlaces, "Not understood") +
      listed(toolPlaces, "The survey tool's own"),
  );
}

function findChoice(place: number, { headings, places, isExport }: Layout, lists: string[]): ChoiceColumn | undefined {
  const heading = headings[place] as string;
  for (const column of lists) {
    const list = headings[places.get(column) ?? -1];
    if (!list || !heading.startsWith(list)) continue;
    const choice = (isExport ? /^(?:[/_.]| \| )(.+)/ : /^\/(.+)/).exec(heading.slice(list.length))?.[1];
    if (choice) return { place, column, choice };
  }
  return undefined;
}

export function placeColumns(headings: string[], known: Headings): Layout {
  const mapped = placeMapped(headings, known);
  const tools = findToolColumns(headings);
  const layout: Layout = {
    headings,
    places: new Map(),
    isExport: tools.length > 0,
    toolPlaces: tools.filter((place) => !mapped.has(place)),
    choices: [],
    unknownPlaces: [],
    isMapped: (place) => mapped.has(place),
    notes: [],
  };
  const { places, toolPlaces, choices, notes } = layout;
  const [others, grouped] = [[] as number[], [] as string[]];
  for (const [place, heading] of headings.entries()) {
    if (toolPlaces.includes(place)) continue;
    const named = mapped.get(place) ?? known.spelledColumn(heading);
    const column = named ?? known.groupedColumn(heading, layout.isExport);
    if (!column) others.push(place);
    if (!column || column === ignore) continue;
    if (!named) grouped.push(`${shown(heading)} as ${column}`);
    const earlier = headings[places.get(column) ?? -1];
    if (earlier !== undefined) {
      const remedy = earlier === heading ? "rename one" : `leave one out, as in --map ${shown(`${heading}=${ignore}`)}`;
      throw new SetupError(`the columns ${shown(earlier)} and ${shown(heading)} both mean ${column}; ${remedy}`);
    }
    places.set(column, place);
  }
  for (const place of others) {
    const choice = findChoice(place, layout, known.lists ?? []);
    if (choice) choices.push(choice);
    else layout.unknownPlaces.push(place);
  }
  checkRequired(layout, known);
  checkBareName(layout);

  const added = [...toolPlaces, ...choices.map(({ place }) => place)];
  for (const place of added) places.set(String(place), place);
  const names = added.map((place) => shown(headings[place] as string));
  if (names.length > 0) notes.push(`The survey tool's own columns are not imported: ${names.join(", ")}.`);
  if (grouped.length > 0) notes.push(`Read without their groups: ${grouped.join(", ")}.`);
  return layout;
}
