export default {
  testMatch: ["<rootDir>/test/**/*.test.ts"],
  modulePathIgnorePatterns: ["<rootDir>/dist", "<rootDir>/.consentd"],
  extensionsToTreatAsEsm: [".ts"],
  transform: { "\\.ts$": ["@swc/jest", { jsc: { parser: { syntax: "typescript" }, target: "es2023" } }] },
  globalSetup: "<rootDir>/test/support/global-setup.js",
  globalTeardown: "<rootDir>/test/support/global-teardown.js",
  testTimeout: 60_000,
  // Tests often wait on servers of their own, so three files at once pay off even on two cores.
  maxWorkers: 3,
  // A worker keeps the ES modules of every file that it ran, and freeing that heap takes longer than the default 500 ms.
  // One that a test keeps alive never exits, so it is still reported.
  workerGracefulExitTimeout: 10_000,
};
