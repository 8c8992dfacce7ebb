/** The oldest major version on which the migrations and queries run. */
export const oldestPostgres = 15;
