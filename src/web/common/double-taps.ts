/** A little over what phones and desktops count as a double tap. */
const pauseMs = 600;

/**
 * The second tap of a double tap would land on whatever the first one brought up. So for a moment after a tap on a
 * button or a link, base.css covers the spot. Taps elsewhere, and the keyboard, work as ever.
 */
export function absorbDoubleTaps(): void {
  const root = document.documentElement;
  let timer: ReturnType<typeof setTimeout> | undefined;
  function cover(area: "spot" | "page", ms: number): void {
    root.dataset.covered = area;
    clearTimeout(timer);
    timer = setTimeout(() => delete root.dataset.covered, ms);
  }
  // The cover is a pseudo-element, so a tap on it comes from the element that it belongs to.
  const isOnCover = ({ target }: Event): boolean =>
    "covered" in root.dataset && (target as Element).matches("body, dialog");

  // The first tap may have been on the page that led here.
  if (performance.now() < pauseMs) cover("page", pauseMs - performance.now());
  addEventListener(
    "click",
    (event) => {
      const isTap = event.detail > 0;
      if (!isTap || !(isOnCover(event) || (event.target as Element).closest("a, button"))) return;
      root.style.setProperty("--tap-x", `${event.clientX}px`);
      root.style.setProperty("--tap-y", `${event.clientY}px`);
      cover("spot", pauseMs);
    },
    { capture: true },
  );
  // Or the tap would take the focus from the new screen.
  addEventListener("mousedown", (event) => isOnCover(event) && event.preventDefault());
  // Enter, held down, is the keyboard's double tap.
  addEventListener("keydown", (event) => {
    if (event.repeat && event.key === "Enter" && !(event.target instanceof HTMLTextAreaElement)) event.preventDefault();
  });
}
