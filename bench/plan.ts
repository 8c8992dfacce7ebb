/** The options that size a run. `--help` describes them. */
export interface Plan {
  subjects: number;
  largeSubjects: number;
  rounds: number;
  seconds: number;
  soakSeconds: number;
  cerbos: boolean;
  keep?: string;
  profile?: string;
}

export const inFlight = 64;
export const batchSize = 50;
export const batchesInFlight = 16;
