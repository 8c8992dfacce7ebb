import type { partners as english } from "../en/partners.ts";

export const partners: typeof english = {};
