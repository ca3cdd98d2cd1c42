export declare class Line {
  id: number;
  product: string;
}

export declare class ArchivedLine extends Line {
  note: string;
}

export declare class Order {
  id: number;
  status: string;
  placedAt: Date;
  cartToken: string;
  lines: Line[];
}

export declare class ArchivedOrder {
  id: number;
  status: string;
  placedAt: Date;
  reason: string;
}

export declare const order: Order;
