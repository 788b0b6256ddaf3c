/** What an operation can give to Ruby. Strings are octets, and numbers are integers. */
export type Plain = null | boolean | number | bigint | string | Plain[];
