export declare class Line {
  id: number;
  quantity: number;
  invoice: Invoice;
}

export declare class Invoice {
  id: number;
  lines: Line[];
}

export declare const invoice: Invoice;
