import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { Client } from "../../../../gen/consentd/v1/catalog_pb.ts";
import { invalid } from "../../../common/errors.ts";
import { adminApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { Cancel, type Closable, Dialog, ShownOnce } from "../ui/dialog.tsx";
import { Check, Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";

export interface ClientDialogProps extends Closable {
  client: Client;
}

export function Secret({ id, secret, onClose }: Closable & { id: string; secret: string }): JSX.Element {
  return (
    <>
      <p>
        Pass this secret to whoever runs <code>{id}</code>, by a channel that you trust.
      </p>
      <ShownOnce label="Client secret" value={secret} onClose={onClose} />
    </>
  );
}

export function RotateDialog({ client, onClose }: ClientDialogProps): JSX.Element {
  const isOwn = useDesk().staff.clientId === client.id;
  const [secret, setSecret] = useState("");
  // No request id: a repeated reply would have no secret in it, and rotating twice does no harm.
  async function rotate({ text }: Entered): Promise<void> {
    const request = {
      id: client.id,
      gracePeriod: { seconds: BigInt(text("grace_period")) },
      revokeTokens: !!text("revoke_tokens"),
    };
    if (request.revokeTokens && request.gracePeriod.seconds > 0n) {
      throw invalid("grace_period", "must be at once, or whoever has the leaked secret can get new tokens");
    }
    setSecret((await adminApi.rotateClientSecret(request)).clientSecret);
  }
  return (
    <Dialog title={`New secret for ${client.displayName}`} onClose={onClose}>
      {secret ? (
        <Secret id={client.id} secret={secret} onClose={onClose} />
      ) : (
        <Form submit="Rotate the secret" onSubmit={rotate} aside={<Cancel onClose={onClose} />}>
          <Select
            name="grace_period"
            label="The old secret stops working"
            choices={[
              ["0", "At once"],
              ["3600", "In an hour"],
              ["86400", "In a day"],
              ["604800", "In a week"],
            ]}
          />
          {isOwn ? (
            <p class="muted">
              You work under this client. Ending its tokens would sign you out before you saw the secret, so that is not
              offered here.
            </p>
          ) : (
            <Check name="revoke_tokens" label="It has leaked: also end every token that the client holds" />
          )}
        </Form>
      )}
    </Dialog>
  );
}

export function SwitchDialog({ client: { id, etag, disabled, displayName }, onClose }: ClientDialogProps): JSX.Element {
  const { staff } = useDesk();
  const verb = disabled ? "Enable" : "Disable";
  async function change({ requestId, announce }: Entered): Promise<void> {
    await adminApi.updateClient({
      client: { id, etag, disabled: !disabled },
      updateMask: { paths: ["disabled"] },
      requestId,
    });
    announce(`${displayName} is ${disabled ? "enabled" : "disabled"}.`);
    onClose();
  }
  return (
    <Dialog title={`${verb} ${displayName}?`} onClose={onClose}>
      <Form submit={verb} danger={!disabled} onSubmit={change} aside={<Cancel onClose={onClose} />}>
        <p>
          {disabled
            ? "Its secret will work again. If that may have leaked, rotate it first."
            : "It is refused everything from now on, and its tokens end for good. Consents stay as they are."}
        </p>
        {id === staff.clientId && (
          <p class="notice warning">You work under this client. This signs out you and all its staff.</p>
        )}
      </Form>
    </Dialog>
  );
}
