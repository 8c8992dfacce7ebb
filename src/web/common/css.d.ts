// A stylesheet is imported for its effect: esbuild gathers them into the one that the page links to.
declare module "*.css";
