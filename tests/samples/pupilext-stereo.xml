<?xml version="1.0"?>
<opencv_storage>
<boardSize_width>9</boardSize_width>
<boardSize_height>6</boardSize_height>
<squareSize>5</squareSize>
<imageSize>
  2048 1536</imageSize>
<usedPattern>0</usedPattern>
<maxCaptures>30</maxCaptures>
<calibrationDate>"Sun Dec 20 09:30:00 2026"</calibrationDate>
<cameraMatrix type_id="opencv-matrix">
  <rows>3</rows>
  <cols>3</cols>
  <dt>d</dt>
  <data>
    14492.753623188406 0. 1029.8 0. 14492.753623188406
    758.10000000000002 0. 0. 1.</data></cameraMatrix>
<distCoeffs type_id="opencv-matrix">
  <rows>1</rows>
  <cols>5</cols>
  <dt>d</dt>
  <data>
    -0.34999999999999998 1.2 0.00059999999999999995
    -0.00040000000000000002 0.</data></distCoeffs>
<intrinsicRMSE>0.17999999999999999</intrinsicRMSE>
<cameraMatrixSecondary type_id="opencv-matrix">
  <rows>3</rows>
  <cols>3</cols>
  <dt>d</dt>
  <data>
    14492.753623188406 0. 1012.3 0. 14492.753623188406
    781.20000000000005 0. 0. 1.</data></cameraMatrixSecondary>
<distCoeffsSecondary type_id="opencv-matrix">
  <rows>1</rows>
  <cols>5</cols>
  <dt>d</dt>
  <data>
    -0.31 0.90000000000000002 -0.00050000000000000001
    0.00069999999999999999 0.</data></distCoeffsSecondary>
<intrinsicRMSESec>0.19</intrinsicRMSESec>
<rotationMatrix type_id="opencv-matrix">
  <rows>3</rows>
  <cols>3</cols>
  <dt>d</dt>
  <data>
    0.99026806874157036 0. 0.13917310096006544 0. 1. 0.
    -0.13917310096006544 0. 0.99026806874157036</data></rotationMatrix>
<translationMatrix type_id="opencv-matrix">
  <rows>3</rows>
  <cols>1</cols>
  <dt>d</dt>
  <data>
    -74.817303769486813 0. 5.231735530809396</data></translationMatrix>
<stereoRMSE>0.20999999999999999</stereoRMSE>
</opencv_storage>
