import { p } from "@mikro-orm/core";

// The entity manager encrypts and decrypts these (../encryption). To the ORM, a ciphertext is bytea in its text form.

/** A bytea column, which the application sees as this type. */
export const encrypted = <Value = string>() => p.text().$type<Value>();

/** The column for the encrypted part of another. The application sees that one whole, and this one not at all. */
export const encryptedPart = () => p.text().$type<"">().nullable();
