/**
 * When the element that has the focus is removed, browsers drop the focus, and a keyboard or a screen reader starts
 * again from the top. This moves it to the nearest thing that is left, unless the page has moved it itself.
 */
export function keepFocus(): void {
  /** What last had the focus, and then its ancestors. */
  let path: HTMLElement[] = [];
  addEventListener("focusin", (event) => {
    path = event.composedPath().filter((target) => target instanceof HTMLElement);
  });
  new MutationObserver(() => {
    if (document.activeElement !== document.body || path[0]?.isConnected !== false) return;
    // An emptied wrapper gives a screen reader nothing to say.
    const nearest = path.find(
      (element) => element.isConnected && element.matches("main *, dialog *") && element.textContent?.trim(),
    );
    const heir = nearest ?? document.querySelector<HTMLElement>("h1") ?? document.querySelector("main");
    if (!heir) return;
    if (heir.tabIndex < 0) heir.tabIndex = -1;
    heir.focus({ preventScroll: true });
  }).observe(document.body, { childList: true, subtree: true });
}
