/** Hands the browser a file to save. */
export function download(name: string, type: string, content: string): void {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([content], { type }));
  link.download = name;
  link.click();
  // A phone may ask where to save it before it reads the address.
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
