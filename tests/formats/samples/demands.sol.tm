{"Zürich->Lugano": 1200000.5, "Genève->Basel": 2500, "Basel->Zürich": 750000, "Lugano->Genève": 12.25}
