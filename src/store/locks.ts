/** Keys of advisory locks, each within a space of consentd's own. `begin_change` holds key 2. */
export const lockSpace = 1668247155;
export const lockKeys = {
  migration: 1,
  embeddedOwner: 3,
  keyring: 4,
  sealer: 10,
  encryption: 12,
  reencryption: 13,
} as const;
/** A second space, whose keys are hashes of request ids. */
export const requestLockSpace = lockSpace + 1;
