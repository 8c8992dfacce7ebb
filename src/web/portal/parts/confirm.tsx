import type { ComponentChildren, JSX } from "preact";
import { useId, useLayoutEffect, useRef } from "preact/hooks";
import { useAction } from "../../common/load.ts";
import { useWords } from "../language.ts";
import { Problem } from "./page.tsx";

interface ConfirmProps {
  title: string;
  confirm: string;
  onConfirm(): Promise<void>;
  onClose(): void;
  children: ComponentChildren;
}

/** A modal question. The browser keeps the focus inside it, and hands it back afterwards. */
export function Confirm({ title, confirm, onConfirm, onClose, children }: ConfirmProps): JSX.Element {
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  const action = useAction();
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const close = (): void => dialog.current?.close();
  return (
    <dialog ref={dialog} aria-labelledby={id} onClose={onClose}>
      <div class="stack">
        <h2 id={id}>{title}</h2>
        {children}
        <Problem of={action} />
        <div class="actions">
          <button type="button" onClick={close}>
            {useWords().cancel}
          </button>
          <button
            type="button"
            class="primary"
            aria-disabled={action.busy}
            onClick={() => action.run(() => onConfirm().then(close))}
          >
            {confirm}
          </button>
        </div>
      </div>
    </dialog>
  );
}
