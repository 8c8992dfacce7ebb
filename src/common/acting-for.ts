/** By this header a signed-in delegate names the subject for whom they act. Its value is that subject's id. */
export const actingForHeader = "consentd-acting-for";
