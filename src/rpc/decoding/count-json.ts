import type { DescField, DescMessage } from "@bufbuild/protobuf";
import { FieldMaskSchema } from "@bufbuild/protobuf/wkt";
import { limits } from "../../common/limits.ts";
import { malformed, tooDeep } from "../failures.ts";
import { createItemCounter, createList, isFreeForm, maxDepth } from "./item-counter.ts";
import { createJsonScanner } from "./json-scanner.ts";

/** How many items a JSON message's lists and maps hold, found without building them. */
export function countJsonItems(schema: DescMessage, text: string): number {
  const json = createJsonScanner(text, maxDepth, tooDeep);
  const counter = createItemCounter();

  // Values that fit no field. The decoder refuses a request that has one, and says more clearly why.
  let misfits = 0;
  function countMisfit(): void {
    if (++misfits > limits.batch) throw malformed();
  }

  function scanMask(): void {
    const paths = json.readString();
    const list = createList(FieldMaskSchema.field.paths, false);
    counter.add(list);
    for (let at = paths.indexOf(","); at >= 0; at = paths.indexOf(",", at + 1)) counter.add(list);
  }

  function scanValue(message: DescMessage | undefined): void {
    if (message?.typeName === FieldMaskSchema.typeName && json.peek() === '"') scanMask();
    else if (message && json.peek() === "{") scanMessage(message);
    else json.skip(countMisfit);
  }

  function scanMessage({ fields }: DescMessage): void {
    const seen: DescField[] = [];
    json.eachMember((key) => {
      const field = fields.find(({ name, jsonName }) => key === jsonName || key === name);
      if (!field || seen.includes(field)) {
        countMisfit();
        return json.skip(countMisfit);
      }
      seen.push(field);
      counter.path.push(field.name);
      scanField(field);
      counter.path.pop();
    });
  }

  function scanField(field: DescField): void {
    const list = createList(field, counter.path.length === 1);
    if (isFreeForm(field) || field.fieldKind === "map") json.skip(() => counter.add(list));
    else if (field.fieldKind !== "list" || json.peek() !== "[") scanValue(field.message);
    else {
      json.eachItem(() => {
        counter.add(list);
        counter.path.push(list.length - 1);
        scanValue(field.message);
        counter.path.pop();
      });
    }
  }

  scanValue(schema);
  return counter.items;
}
