import { z } from "zod";
import { longText, shortText, validate } from "../common/validate.ts";
import { catalogChanged, type KindRules } from "./items.ts";

const shape = z.object({ displayName: shortText, description: longText });

export const purposes: KindRules<"purpose"> = {
  kind: "purpose",
  prepare(purpose) {
    validate(shape, purpose, "purpose");
    purpose.displayName ||= purpose.id;
  },
  describeEvent: catalogChanged,
};
